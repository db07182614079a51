# The files that --enable-annotations changes are compiled into the programs, and so are taken in
# place of the library's own.
ANNOTATED_SOURCES = tests/annotate/cases.c lib/pool/annotate.c lib/pool/layout.c lib/pool/pool.c \
	lib/pool/walk.c lib/region/region.c lib/zone/zone.c

if HAVE_CRITERION
check_PROGRAMS += tests/annotate/plain tests/annotate/asan tests/annotate/annotate_test
TESTS += tests/annotate/annotate_test
tests_annotate_plain_SOURCES = $(ANNOTATED_SOURCES)
tests_annotate_plain_CPPFLAGS = $(SUITE_FLAGS) -DSLM_ANNOTATE=1
# Valgrind 3.19 cannot read clang's debugging information.
tests_annotate_plain_LDFLAGS = -Wl,--strip-debug
tests_annotate_plain_LDADD = lib/libcore.la
tests_annotate_asan_SOURCES = $(ANNOTATED_SOURCES)
tests_annotate_asan_CPPFLAGS = $(tests_annotate_plain_CPPFLAGS)
tests_annotate_asan_CFLAGS = $(AM_CFLAGS) -fsanitize=address
tests_annotate_asan_LDADD = lib/libcore.la
tests_annotate_annotate_test_SOURCES = tests/annotate/annotate_test.c tests/tool/harness.c
tests_annotate_annotate_test_CPPFLAGS = $(SUITE_FLAGS)
tests_annotate_annotate_test_LDADD = $(SUITE_LIBS)
endif
