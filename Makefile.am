# One non-recursive build. Each folder lists its own files in a Makefile.inc.

ACLOCAL_AMFLAGS = -I .build-aux/m4

AM_CPPFLAGS = -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -I$(top_srcdir)/lib/include -I$(top_srcdir)/lib
AM_CFLAGS = -std=c11 $(WARN_CFLAGS) -fvisibility=hidden

bin_PROGRAMS =
check_PROGRAMS =
EXTRA_PROGRAMS =
lib_LTLIBRARIES =
noinst_LTLIBRARIES =
check_LTLIBRARIES =
EXTRA_LTLIBRARIES =
dist_man_MANS =
CLEANFILES =
TESTS =
EXTRA_DIST = LICENSE README.md docs bootstrap

pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA =

include lib/Makefile.inc
include preload/Makefile.inc
include tools/Makefile.inc
include tests/Makefile.inc
include bench/Makefile.inc
include man/Makefile.inc
include packaging/Makefile.inc

# The loader finds a library in a folder such as /usr/local/lib only through its cache.
REFRESH_LOADER = PATH=$$PATH:/sbin; \
	if test -z '$(DESTDIR)' && test -w /etc/ld.so.cache && \
		ldconfig -NXv 2>/dev/null | grep -q '^$(libdir):'; then ldconfig; fi

install-exec-hook:
	@$(REFRESH_LOADER)

uninstall-hook:
	@rmdir '$(DESTDIR)$(pkgincludedir)' 2>/dev/null || :
	@$(REFRESH_LOADER)
