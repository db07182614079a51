# What the command needs too.
lib_libcore_la_SOURCES += \
	lib/profile/account.c lib/profile/account.h \
	lib/profile/format.h \
	lib/profile/read.c lib/profile/read.h

# What only a profiled process runs.
lib_libheap_la_SOURCES += \
	lib/profile/area.h \
	lib/profile/chance.c lib/profile/chance.h \
	lib/profile/module.c lib/profile/module.h \
	lib/profile/record.c lib/profile/record.h \
	lib/profile/samples.c lib/profile/samples.h \
	lib/profile/shortcut.c lib/profile/shortcut.h \
	lib/profile/stack.c lib/profile/stack.h \
	lib/profile/tree.c lib/profile/tree.h
