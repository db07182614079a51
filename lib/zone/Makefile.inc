pkginclude_HEADERS += lib/include/slabmalloc/zone.h
lib_libcore_la_SOURCES += \
	lib/zone/address.c lib/zone/address.h \
	lib/zone/attach.c lib/zone/attach.h \
	lib/zone/bytelock.c lib/zone/bytelock.h \
	lib/zone/file.c lib/zone/file.h \
	lib/zone/header.c lib/zone/header.h \
	lib/zone/io.c lib/zone/io.h \
	lib/zone/liveness.c lib/zone/liveness.h \
	lib/zone/name.c lib/zone/name.h \
	lib/zone/newfile.c lib/zone/newfile.h \
	lib/zone/pin.c lib/zone/pin.h \
	lib/zone/refusal.c lib/zone/refusal.h \
	lib/zone/stamp.c lib/zone/stamp.h \
	lib/zone/users.c lib/zone/users.h \
	lib/zone/zone.c lib/zone/zone.h
