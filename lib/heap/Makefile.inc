pkginclude_HEADERS += lib/include/slabmalloc/heap.h

# An arena, as any process can work on it.
lib_libcore_la_SOURCES += \
	lib/heap/adopt.c lib/heap/adopt.h \
	lib/heap/arena.c lib/heap/arena.h \
	lib/heap/backing.c lib/heap/backing.h \
	lib/heap/faults.c lib/heap/faults.h \
	lib/heap/gauge.c lib/heap/gauge.h \
	lib/heap/index.c lib/heap/index.h \
	lib/heap/inspect.c lib/heap/inspect.h \
	lib/heap/mutex.c lib/heap/mutex.h \
	lib/heap/options.c lib/heap/options.h \
	lib/heap/owners.c lib/heap/owners.h \
	lib/heap/poison.c lib/heap/poison.h \
	lib/heap/presence.c lib/heap/presence.h \
	lib/heap/purge.c lib/heap/purge.h \
	lib/heap/recover.c lib/heap/recover.h \
	lib/heap/runs.c lib/heap/runs.h \
	lib/heap/shard.c lib/heap/shard.h \
	lib/heap/tables.c lib/heap/tables.h \
	lib/heap/visit.c lib/heap/visit.h

# The heap of this process.
noinst_LTLIBRARIES += lib/libheap.la
lib_libheap_la_CPPFLAGS = $(LIBRARY_FLAGS)
lib_libheap_la_SOURCES = \
	lib/heap/alloc.c lib/heap/alloc.h \
	lib/heap/api.c \
	lib/heap/cache.c lib/heap/cache.h \
	lib/heap/fork.c lib/heap/fork.h \
	lib/heap/free.c lib/heap/free.h \
	lib/heap/misuse.c lib/heap/misuse.h \
	lib/heap/report.c lib/heap/report.h \
	lib/heap/resize.c lib/heap/resize.h \
	lib/heap/shelf.c lib/heap/shelf.h \
	lib/heap/snapshot.c lib/heap/snapshot.h \
	lib/heap/start.c lib/heap/state.h \
	lib/heap/threads.c lib/heap/threads.h \
	lib/heap/upkeep.c lib/heap/upkeep.h
