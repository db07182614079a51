if HAVE_CRITERION
check_PROGRAMS += tests/programs/programs_test
TESTS += tests/programs/programs_test
endif
tests_programs_programs_test_SOURCES = tests/programs/programs_test.c \
	tests/programs/workload.c tests/programs/workload.h
tests_programs_programs_test_CPPFLAGS = $(SUITE_FLAGS)
tests_programs_programs_test_LDADD = $(SUITE_LIBS)

EXTRA_DIST += tests/programs/work tests/programs/outside tests/programs/total \
	tests/programs/check-programs

# Too slow for `make check`. PARTS='php ruby' narrows it; the script lists the rest.
.PHONY: check-programs
check-programs: all
	$(top_srcdir)/tests/programs/check-programs '$(abs_top_builddir)'
