pkginclude_HEADERS += lib/include/slabmalloc/heap.h

# An arena, as any process can work on it.
lib_libcore_la_SOURCES += \
	lib/heap/arena/arena.c lib/heap/arena/arena.h \
	lib/heap/arena/classes.c lib/heap/arena/classes.h \
	lib/heap/arena/index.c lib/heap/arena/index.h \
	lib/heap/arena/mutex.c lib/heap/arena/mutex.h \
	lib/heap/arena/options.c lib/heap/arena/options.h \
	lib/heap/arena/span.h \
	lib/heap/arena/tables.c lib/heap/arena/tables.h \
	lib/heap/arena/reuse.h lib/heap/arena/tuning.h \
	lib/heap/observe/gauge.c lib/heap/observe/gauge.h \
	lib/heap/observe/inspect.c lib/heap/observe/inspect.h \
	lib/heap/observe/poison.c lib/heap/observe/poison.h \
	lib/heap/observe/rounding.c lib/heap/observe/rounding.h \
	lib/heap/observe/view.c lib/heap/observe/view.h \
	lib/heap/memory/backing.c lib/heap/memory/backing.h \
	lib/heap/memory/charges.c lib/heap/memory/charges.h \
	lib/heap/memory/faults.c lib/heap/memory/faults.h \
	lib/heap/memory/place.c lib/heap/memory/place.h \
	lib/heap/memory/space.c lib/heap/memory/space.h \
	lib/heap/pages/chunks.c lib/heap/pages/chunks.h \
	lib/heap/pages/dirty.c lib/heap/pages/dirty.h \
	lib/heap/pages/purge.c lib/heap/pages/purge.h \
	lib/heap/pages/recover.c lib/heap/pages/recover.h \
	lib/heap/pages/run_blocks.c lib/heap/pages/run_blocks.h \
	lib/heap/pages/runs.c lib/heap/pages/runs.h \
	lib/heap/pages/shard.c lib/heap/pages/shard.h \
	lib/heap/pages/spans.c lib/heap/pages/spans.h \
	lib/heap/pages/spare_runs.c lib/heap/pages/spare_runs.h \
	lib/heap/pages/spares.c lib/heap/pages/spares.h \
	lib/heap/shared/adopt.c lib/heap/shared/adopt.h \
	lib/heap/shared/children.c lib/heap/shared/children.h \
	lib/heap/shared/liveness.c lib/heap/shared/liveness.h \
	lib/heap/shared/membership.c lib/heap/shared/membership.h \
	lib/heap/shared/owners.c lib/heap/shared/owners.h \
	lib/heap/shared/reset.c lib/heap/shared/reset.h \
	lib/heap/shared/visit.c lib/heap/shared/visit.h

# The heap of this process.
noinst_LTLIBRARIES += lib/libheap.la
lib_libheap_la_CPPFLAGS = $(LIBRARY_FLAGS)
lib_libheap_la_SOURCES = \
	lib/heap/arena/state.c lib/heap/arena/state.h \
	lib/heap/observe/misuse.c lib/heap/observe/misuse.h \
	lib/heap/shared/interrupted.c lib/heap/shared/interrupted.h \
	lib/heap/shared/late.c lib/heap/shared/late.h \
	lib/heap/shared/mappings.c lib/heap/shared/mappings.h \
	lib/heap/shared/private_map.c lib/heap/shared/private_map.h \
	lib/heap/shared/snapshot.c lib/heap/shared/snapshot.h \
	lib/heap/shared/stack.c lib/heap/shared/stack.h \
	lib/heap/cache/background.c lib/heap/cache/background.h \
	lib/heap/cache/cache.c lib/heap/cache/cache.h \
	lib/heap/cache/decay.c lib/heap/cache/decay.h \
	lib/heap/cache/large.c lib/heap/cache/large.h lib/heap/cache/remainder.h \
	lib/heap/cache/pause.c lib/heap/cache/pause.h \
	lib/heap/cache/sparse.c lib/heap/cache/sparse.h \
	lib/heap/cache/threads.c lib/heap/cache/threads.h \
	lib/heap/cache/users.c lib/heap/cache/users.h \
	lib/heap/entry/alloc.c lib/heap/entry/alloc.h \
	lib/heap/entry/api.c \
	lib/heap/entry/budget.c lib/heap/entry/budget.h \
	lib/heap/entry/fork.c lib/heap/entry/fork.h \
	lib/heap/entry/fork_signals.c lib/heap/entry/fork_signals.h \
	lib/heap/entry/free.c lib/heap/entry/free.h \
	lib/heap/entry/load.c lib/heap/entry/load.h \
	lib/heap/entry/profiler.c lib/heap/entry/profiler.h \
	lib/heap/entry/report.c lib/heap/entry/report.h \
	lib/heap/entry/resize.c lib/heap/entry/resize.h \
	lib/heap/entry/sampler.c lib/heap/entry/sampler.h \
	lib/heap/entry/start.c lib/heap/entry/start.h
