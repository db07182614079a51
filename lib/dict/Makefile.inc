pkginclude_HEADERS += lib/include/slabmalloc/dict.h
lib_libcore_la_SOURCES += \
	lib/dict/access.c lib/dict/access.h \
	lib/dict/call.h \
	lib/dict/checker.h \
	lib/dict/compact.c lib/dict/compact.h \
	lib/dict/copy.h \
	lib/dict/expiry.c lib/dict/expiry.h \
	lib/dict/forecast.c lib/dict/forecast.h \
	lib/dict/format.c lib/dict/format.h \
	lib/dict/freelist.c lib/dict/freelist.h \
	lib/dict/hash.h \
	lib/dict/inspect.c lib/dict/inspect.h \
	lib/dict/keys.c \
	lib/dict/links.c \
	lib/dict/list.c lib/dict/list.h \
	lib/dict/load.c \
	lib/dict/open.c \
	lib/dict/put.c lib/dict/put.h \
	lib/dict/read.c \
	lib/dict/recover.c lib/dict/recover.h \
	lib/dict/report.c \
	lib/dict/room.c lib/dict/room.h \
	lib/dict/save.c \
	lib/dict/table.c lib/dict/table.h \
	lib/dict/ttl.c \
	lib/dict/value.h \
	lib/dict/window.c lib/dict/window.h \
	lib/dict/write.c lib/dict/write.h
