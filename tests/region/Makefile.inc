check_PROGRAMS += docs/examples/request
docs_examples_request_LDADD = libslabmalloc-core.la

if HAVE_CRITERION
check_PROGRAMS += tests/region/region_test
TESTS += tests/region/region_test
tests_region_region_test_SOURCES = tests/region/alloc_test.c tests/region/cleanup_test.c
tests_region_region_test_CPPFLAGS = $(SUITE_FLAGS)
tests_region_region_test_LDADD = $(SUITE_LIBS)
endif
