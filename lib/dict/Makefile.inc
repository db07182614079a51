pkginclude_HEADERS += lib/include/slabmalloc/dict.h
lib_libcore_la_SOURCES += lib/dict/inspect.h
