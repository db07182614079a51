EXTRA_DIST += tests/package/core.exports tests/package/malloc.exports \
	tests/package/from-scratch tests/package/probe.c tests/package/use-installed

if HAVE_CRITERION
check_PROGRAMS += tests/package/suite
TESTS += tests/package/suite
tests_package_suite_SOURCES = tests/package/package_test.c tests/tool/harness.c
tests_package_suite_CPPFLAGS = $(SUITE_FLAGS)
tests_package_suite_LDADD = $(SUITE_LIBS)
endif

installcheck-local:
	CC='$(CC)' CXX='$(CXX)' DESTDIR='$(DESTDIR)' \
		$(top_srcdir)/tests/package/use-installed '$(bindir)' '$(libdir)' '$(datadir)'

.PHONY: check-package
check-package: dist
	$(top_srcdir)/tests/package/from-scratch $(distdir).tar.gz $(top_srcdir)
