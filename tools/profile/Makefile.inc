slabmalloc_SOURCES += \
	tools/profile.c \
	tools/profile/flame.c tools/profile/json.c tools/profile/pprof.c tools/profile/table.c \
	tools/profile/output.h \
	tools/profile/frames.c tools/profile/frames.h \
	tools/profile/records.c tools/profile/records.h \
	tools/profile/run.c tools/profile/run.h \
	tools/profile/running.c tools/profile/running.h \
	tools/profile/symbols.h \
	tools/profile/view.c tools/profile/view.h
slabmalloc_LDADD += $(SYMBOL_LIBS)

if HAVE_LIBDW
slabmalloc_SOURCES += tools/profile/symbols_libdw.c
else
slabmalloc_SOURCES += tools/profile/symbols_none.c
endif
