pkginclude_HEADERS += lib/include/slabmalloc/region.h lib/include/slabmalloc/allocator.hpp
lib_libcore_la_SOURCES += lib/region/cleanup.c lib/region/region.c lib/region/region.h
