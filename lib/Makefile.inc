include_HEADERS = lib/include/slabmalloc.h
pkginclude_HEADERS = lib/include/slabmalloc/base.h

# With -shared, libtool compiles a file once, and the archives get the same objects. Only preload/
# differs between the two.
LIBRARY_FLAGS = $(AM_CPPFLAGS) $(COMPILE_ONCE)

# Everything that leaves malloc alone. The command and the tests link it to reach hidden names.
noinst_LTLIBRARIES += lib/libcore.la
lib_libcore_la_SOURCES =
lib_libcore_la_CPPFLAGS = $(LIBRARY_FLAGS)

# What every program runs comes first, so that it pages in little of the library.
include lib/os/Makefile.inc
include lib/heap/Makefile.inc
include lib/pool/Makefile.inc
include lib/zone/Makefile.inc
include lib/budget/Makefile.inc
include lib/dict/Makefile.inc
include lib/region/Makefile.inc
include lib/profile/Makefile.inc

SHARED_LDFLAGS = -version-info 2:0:1 -Wl,--version-script=$(top_srcdir)/lib/versions.map
EXTRA_DIST += lib/versions.map

lib_LTLIBRARIES += libslabmalloc-core.la
libslabmalloc_core_la_SOURCES =
libslabmalloc_core_la_LIBADD = lib/libcore.la
# Its calls stay within it, also in a process that has libslabmalloc too.
libslabmalloc_core_la_LDFLAGS = $(SHARED_LDFLAGS) -Wl,-Bsymbolic-functions
pkgconfig_DATA += lib/slabmalloc-core.pc
