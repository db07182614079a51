EXTRA_DIST += tests/zone/version1.zone
ZONE_FIXTURE = tests/zone/fixture.c tests/zone/fixture.h

# Plain programs, which also build for other machines.
check_PROGRAMS += tests/zone/deaths tests/zone/visitor tests/zone/loader docs/examples/workers
tests_zone_deaths_SOURCES = tests/zone/deaths.c $(ZONE_FIXTURE)
tests_zone_deaths_CPPFLAGS = $(SUITE_FLAGS)
tests_zone_deaths_LDADD = lib/libcore.la
tests_zone_visitor_CPPFLAGS = $(SUITE_FLAGS)
tests_zone_visitor_LDADD = libslabmalloc-core.la
tests_zone_loader_CPPFLAGS = $(SUITE_FLAGS)
tests_zone_loader_LDADD = -ldl
docs_examples_workers_LDADD = libslabmalloc-core.la

if HAVE_CRITERION
check_PROGRAMS += tests/zone/zone_test
TESTS += tests/zone/zone_test
tests_zone_zone_test_SOURCES = $(ZONE_FIXTURE) tests/zone/create_test.c tests/zone/deaths_test.c \
	tests/zone/internal_test.c tests/zone/overlay_test.c tests/zone/refusal_test.c \
	tests/zone/torn_test.c tests/zone/use_test.c tests/zone/heap.h
tests_zone_zone_test_CPPFLAGS = $(SUITE_FLAGS)
tests_zone_zone_test_LDADD = $(SUITE_LIBS)
endif
