lib_libcore_la_SOURCES += \
	lib/os/cgroup.c lib/os/cgroup.h \
	lib/os/compiler.h \
	lib/os/kernel.h \
	lib/os/libc.c lib/os/libc.h \
	lib/os/process.c lib/os/process.h \
	lib/os/raw.h \
	lib/os/size.c lib/os/size.h \
	lib/os/system.c lib/os/system.h \
	lib/os/text.c lib/os/text.h
