# Criterion suites (TESTS) drive plain programs, which also build where Criterion is missing.

SUITE_FLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/tests \
	-DTEST_BUILD_DIR='"$(abs_top_builddir)"' -DTEST_SOURCE_DIR='"$(abs_top_srcdir)"'
if PLAIN_RUNNER
SUITE_FLAGS += -I$(top_srcdir)/tests/support/plain
SUITE_LIBS = tests/libplain.la tests/libsupport.la lib/libcore.la
check_LTLIBRARIES += tests/libplain.la
else
SUITE_LIBS = tests/libsupport.la lib/libcore.la -lcriterion
endif
tests_libplain_la_SOURCES = tests/support/plain/criterion/criterion.h tests/support/plain/runner.c
tests_libplain_la_CPPFLAGS = $(SUITE_FLAGS)

check_LTLIBRARIES += tests/libsupport.la
tests_libsupport_la_SOURCES = tests/support/expect.h tests/support/random.h tests/support/soak.h \
	tests/support/hang.c tests/support/hang.h tests/support/libc.h \
	tests/support/run.c tests/support/run.h tests/support/stepkill.c tests/support/stepkill.h
tests_libsupport_la_CPPFLAGS = $(SUITE_FLAGS)

# Debian's nginx and redis, unpacked under the build folder. Automake builds check_DATA before it
# runs any test.
EXTRA_DIST += tests/unpack-servers
check_DATA = servers
.PHONY: servers
servers:
	$(AM_V_at)$(top_srcdir)/tests/unpack-servers '$(abs_top_builddir)/servers'

# Builds and runs only the suites of the parts that leave malloc alone, which sanitizers can watch.
# Some of them run examples and load modules.
CORE_PARTS = os pool zone dict region
CORE_FILES = $(foreach part,$(CORE_PARTS),tests/$(part)/%)
CORE_EXAMPLES = $(foreach example,$(filter docs/examples/%,$(check_PROGRAMS)),\
	$(if $(filter libslabmalloc-core.la,$($(subst /,_,$(example))_LDADD)),$(example)))
.PHONY: check-core
check-core:
	$(MAKE) $(AM_MAKEFLAGS) check-TESTS TESTS='$(filter $(CORE_FILES),$(TESTS))' \
		check_PROGRAMS='$(filter $(CORE_FILES),$(check_PROGRAMS)) $(strip $(CORE_EXAMPLES))' \
		check_LTLIBRARIES='$(filter $(CORE_FILES),$(check_LTLIBRARIES))'

# `make check` leaves out the long series of kills and of damaged files, unless a pattern is set.
LONG_TESTS = kill*/*|load/*|sharing/five_hundred*|check/random_damage*|check/truncated*
AM_TESTS_ENVIRONMENT = export CRITERION_TEST_PATTERN="$${CRITERION_TEST_PATTERN:-!($(LONG_TESTS))}";
# With x86's string instructions, a test that single-steps memcpy would take a step for each byte.
AM_TESTS_ENVIRONMENT += export \
	GLIBC_TUNABLES=glibc.cpu.x86_rep_movsb_threshold=1048576:glibc.cpu.x86_rep_stosb_threshold=1048576;
.PHONY: check-all
check-all:
	CRITERION_TEST_PATTERN='*/*' $(MAKE) $(AM_MAKEFLAGS) check

# Every test, with the repetitive ones at full length: see tests/support/soak.h.
.PHONY: check-soak
check-soak:
	TEST_SOAK=1 $(MAKE) $(AM_MAKEFLAGS) check-all

# The tests of the heap's soundness, where madvise is refused and where it is ignored. Those that
# measure memory cannot hold there.
check_PROGRAMS += tests/support/old_kernel
tests_support_old_kernel_CPPFLAGS = $(SUITE_FLAGS)
OLD_KERNEL_HEAP_TESTS = @(entry/*|model/*|threads/*|memory/*zero*)
OLD_KERNEL_SHARED_TESTS = fork/*
.PHONY: check-old-kernel
check-old-kernel: all
	$(MAKE) $(AM_MAKEFLAGS) check TESTS= check_DATA= >/dev/null
	set -e; for mode in refuse ignore; do \
		tests/support/old_kernel $$mode tests/heap/heap_test --filter '$(OLD_KERNEL_HEAP_TESTS)'; \
		tests/support/old_kernel $$mode tests/shared/shared_test --filter '$(OLD_KERNEL_SHARED_TESTS)'; \
	done

distclean-local:
	rm -rf servers fuzz

include tests/os/Makefile.inc
include tests/pool/Makefile.inc
include tests/zone/Makefile.inc
include tests/heap/Makefile.inc
include tests/shared/Makefile.inc
include tests/programs/Makefile.inc
include tests/dict/Makefile.inc
include tests/region/Makefile.inc
include tests/cxx/Makefile.inc
include tests/annotate/Makefile.inc
include tests/tool/Makefile.inc
include tests/profile/Makefile.inc
include tests/budget/Makefile.inc
include tests/bench/Makefile.inc
include tests/package/Makefile.inc
include tests/musl/Makefile.inc
include tests/fuzz/Makefile.inc

if !HAVE_CRITERION
check-local:
	@echo "make check needs Criterion (libcriterion-dev); ./bootstrap check installs it" >&2; exit 1
endif
