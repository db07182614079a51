lib_libcore_la_SOURCES += \
	lib/budget/count.c lib/budget/count.h \
	lib/budget/holder.c lib/budget/holder.h \
	lib/budget/inspect.c lib/budget/inspect.h \
	lib/budget/member.c lib/budget/member.h \
	lib/budget/name.c lib/budget/name.h \
	lib/budget/segment.c lib/budget/segment.h \
	lib/budget/table.h
