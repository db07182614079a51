# Criterion suites (TESTS) drive plain programs, which also build where Criterion is missing.

SUITE_FLAGS = $(AM_CPPFLAGS) -I$(top_srcdir)/tests \
	-DTEST_BUILD_DIR='"$(abs_top_builddir)"' -DTEST_SOURCE_DIR='"$(abs_top_srcdir)"'
SUITE_LIBS = tests/libsupport.la lib/libcore.la -lcriterion

check_LTLIBRARIES += tests/libsupport.la
tests_libsupport_la_SOURCES = tests/support/expect.h tests/support/random.h \
	tests/support/run.c tests/support/run.h tests/support/stepkill.c tests/support/stepkill.h
tests_libsupport_la_CPPFLAGS = $(SUITE_FLAGS)

# Debian's nginx and redis, unpacked under the build folder. Automake builds check_DATA before it
# runs any test.
EXTRA_DIST += tests/unpack-servers
check_DATA = servers
.PHONY: servers
servers:
	$(AM_V_at)$(top_srcdir)/tests/unpack-servers '$(abs_top_builddir)/servers'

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
include tests/tool/Makefile.inc
include tests/bench/Makefile.inc
include tests/package/Makefile.inc
include tests/fuzz/Makefile.inc

if !HAVE_CRITERION
check-local:
	@echo "make check needs Criterion (libcriterion-dev); ./bootstrap check installs it" >&2; exit 1
endif
