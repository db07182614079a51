# What a profiled process runs. The command and its tests have the reader.
lib_libheap_la_SOURCES += \
	lib/profile/area.h lib/profile/format.h \
	lib/profile/chance.c lib/profile/chance.h \
	lib/profile/module.c lib/profile/module.h \
	lib/profile/record.c lib/profile/record.h \
	lib/profile/samples.c lib/profile/samples.h \
	lib/profile/stack.c lib/profile/stack.h \
	lib/profile/tree.c lib/profile/tree.h
