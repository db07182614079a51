EXTRA_DIST += tests/profile/plugin.c

check_PROGRAMS += tests/profile/subject
tests_profile_subject_SOURCES = tests/profile/subject.c tests/profile/subject.h \
	tests/profile/hazards.c
tests_profile_subject_CPPFLAGS = $(SUITE_FLAGS)
tests_profile_subject_CFLAGS = $(HEAP_TEST_CFLAGS) -g

check_LTLIBRARIES += tests/profile/thrower.la
tests_profile_thrower_la_SOURCES = tests/profile/thrower.cc
tests_profile_thrower_la_CXXFLAGS = $(HEAP_TEST_CXXFLAGS)
tests_profile_thrower_la_LDFLAGS = $(HEAP_TEST_MODULE)

# The command as --without-libdw builds it, from the same objects.
check_PROGRAMS += tests/profile/without_libdw
tests_profile_without_libdw_SOURCES = tools/profile/symbols_none.c
tests_profile_without_libdw_CPPFLAGS = $(slabmalloc_CPPFLAGS)
WITHOUT_LIBDW = $(filter-out %symbols_libdw.o %symbols_none.o,$(slabmalloc_OBJECTS)) lib/libcore.la
tests_profile_without_libdw_LDADD = $(WITHOUT_LIBDW) $(filter -lm,$(slabmalloc_LDADD))
tests_profile_without_libdw_DEPENDENCIES = $(WITHOUT_LIBDW)

if HAVE_CRITERION
check_PROGRAMS += tests/profile/profile_test
TESTS += tests/profile/profile_test
tests_profile_profile_test_SOURCES = \
	tests/tool/harness.c tests/profile/profiling.h lib/profile/chance.c lib/profile/samples.c \
	tests/profile/chance_test.c \
	tests/profile/output_test.c \
	tests/profile/samples_test.c \
	tests/profile/sampling_test.c \
	tests/profile/views_test.c
tests_profile_profile_test_CPPFLAGS = $(SUITE_FLAGS) -DTEST_CC='"$(CC)"' -DTEST_CXX='"$(CXX)"'
tests_profile_profile_test_LDADD = $(SUITE_LIBS) -lm
endif
