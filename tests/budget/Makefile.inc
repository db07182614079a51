check_PROGRAMS += tests/budget/family tests/budget/traces
tests_budget_family_SOURCES = tests/budget/family.c tests/budget/family.h \
	tests/budget/family_deaths.c tests/budget/family_forks.c
tests_budget_family_CPPFLAGS = $(SUITE_FLAGS)
tests_budget_family_CFLAGS = $(AM_CFLAGS) -fno-builtin
tests_budget_family_LDADD = lib/libcore.la -lpthread
tests_budget_traces_CPPFLAGS = $(SUITE_FLAGS)
tests_budget_traces_CFLAGS = $(AM_CFLAGS) -fno-builtin
tests_budget_traces_LDADD = lib/libcore.la

if HAVE_CRITERION
check_PROGRAMS += tests/budget/suite
TESTS += tests/budget/suite
tests_budget_suite_SOURCES = \
	tests/budget/command_test.c \
	tests/budget/count_test.c \
	tests/budget/family_test.c \
	tests/budget/launcher_test.c \
	tests/budget/percentage_test.c \
	tests/tool/harness.c tests/tool/harness.h
tests_budget_suite_CPPFLAGS = $(SUITE_FLAGS)
tests_budget_suite_LDADD = $(SUITE_LIBS) -lpthread
endif
