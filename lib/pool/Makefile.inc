pkginclude_HEADERS += lib/include/slabmalloc/pool.h
lib_libcore_la_SOURCES += \
	lib/pool/annotate.h \
	lib/pool/block.h \
	lib/pool/check.c \
	lib/pool/chunk.h \
	lib/pool/layout.c lib/pool/layout.h \
	lib/pool/list.h \
	lib/pool/lock.c lib/pool/lock.h \
	lib/pool/pool.c \
	lib/pool/repair.c lib/pool/repair.h \
	lib/pool/run.c lib/pool/run.h \
	lib/pool/stats.c \
	lib/pool/walk.c lib/pool/walk.h
if ANNOTATE
lib_libcore_la_SOURCES += lib/pool/annotate.c
endif
