EXTRA_DIST += packaging

dist-hook:
	$(AM_V_at)$(top_srcdir)/packaging/keep-tracked '$(top_srcdir)' '$(distdir)'

# Leaves the packages in the build folder.
.PHONY: deb
deb: dist
	CC='$(CC)' $(top_srcdir)/packaging/build-deb $(distdir).tar.gz $(PACKAGE_VERSION)

CLEANFILES += *slabmalloc*.deb
