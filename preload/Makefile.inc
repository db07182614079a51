lib_LTLIBRARIES += libslabmalloc.la
libslabmalloc_la_SOURCES = \
	preload/export.h \
	preload/foreign.c preload/foreign.h \
	preload/libc.h \
	preload/mallinfo.c \
	preload/malloc.c \
	preload/operators.c \
	preload/rival.c preload/rival.h \
	preload/runtime.c preload/runtime.h
if GLIBC
libslabmalloc_la_SOURCES += \
	preload/dlfcn.c \
	preload/glibc.c \
	preload/redirect.c preload/redirect.h \
	preload/sanitizer.c preload/sanitizer.h \
	preload/symbols.c preload/symbols.h
if HAVE_BARE_FORK
libslabmalloc_la_SOURCES += preload/fork.c
endif
else
libslabmalloc_la_SOURCES += preload/musl.c
endif
# No builtins, or the compiler may turn malloc and memset into a call of calloc. C++ exceptions
# pass through operator new.
libslabmalloc_la_CFLAGS = $(AM_CFLAGS) -fno-builtin -fasynchronous-unwind-tables
libslabmalloc_la_LIBADD = lib/libheap.la lib/libcore.la
# Our constructor runs first, so that our fork handlers run closest to the fork. The
# compiler's start files would take those handlers away at exit, when a program can still fork.
# symbols.c reads only the GNU kind of hash table. The profiler has its own copy of the unwinder,
# which needs the index of frames that musl-gcc does not ask for.
libslabmalloc_la_LDFLAGS = $(SHARED_LDFLAGS) -Wl,-z,initfirst -Wl,-z,nodelete -Wc,-nostartfiles \
	-Wl,--hash-style=gnu -Wc,-static-libgcc -Wl,--eh-frame-hdr
pkgconfig_DATA += preload/slabmalloc.pc
