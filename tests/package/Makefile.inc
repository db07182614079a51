EXTRA_DIST += tests/package/core.exports tests/package/malloc.exports \
	tests/package/from-scratch tests/package/probe.c tests/package/use-installed \
	tests/package/use-debs \
	tests/package/check-layers lib/layers.txt tests/package/compare-headers tests/package/released

if HAVE_CRITERION
check_PROGRAMS += tests/package/suite
TESTS += tests/package/suite
tests_package_suite_SOURCES = tests/package/package_test.c tests/package/layers_test.c \
	tests/package/released_test.c tests/tool/harness.c
tests_package_suite_CPPFLAGS = $(SUITE_FLAGS) -DTEST_CC='"$(CC)"'
tests_package_suite_LDADD = $(SUITE_LIBS)
endif

installcheck-local:
	CC='$(CC)' CXX='$(CXX)' DESTDIR='$(DESTDIR)' \
		$(top_srcdir)/tests/package/use-installed '$(bindir)' '$(libdir)' '$(datadir)'

# `make check` does this too.
.PHONY: check-layers
check-layers: lib/libheap.la slabmalloc$(EXEEXT)
	$(top_srcdir)/tests/package/check-layers '$(top_srcdir)' .

.PHONY: check-deb
check-deb: deb
	CC='$(CC)' CXX='$(CXX)' $(top_srcdir)/tests/package/use-debs

.PHONY: check-package
check-package: check-deb
	$(top_srcdir)/tests/package/from-scratch $(distdir).tar.gz $(top_srcdir)
