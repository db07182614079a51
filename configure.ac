AC_PREREQ([2.69])
AC_INIT([slabmalloc], [1.1.0])
AC_CONFIG_SRCDIR([lib/pool/layout.h])
AC_CONFIG_AUX_DIR([.build-aux])
AC_CONFIG_MACRO_DIRS([.build-aux/m4])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_PROG_CXX
AM_PROG_AR
LT_INIT
AS_IF([test "x$enable_shared" = xyes], [COMPILE_ONCE=-shared])
AC_SUBST([COMPILE_ONCE])

AS_CASE([$host_os], [linux*], [], [AC_MSG_ERROR([slabmalloc needs Linux])])

# What libc has. lib/os/libc.h stands in for the rest, and without these macros expects it all.
AC_CHECK_DECL([__GLIBC__], [glibc=yes], [], [#include <features.h>])
AM_CONDITIONAL([GLIBC], [test "x$glibc" = xyes])
AC_SEARCH_LIBS([pthread_create], [pthread])
m4_foreach_w([function], [closefrom dlsym mallinfo2 sem_clockwait strerrordesc_np _Fork],
  [AC_CHECK_FUNC(function, [],
    [AC_DEFINE_UNQUOTED([SLM_LACKS_]m4_toupper(function))])
])
AC_SEARCH_LIBS([dlopen], [dl])
AM_CONDITIONAL([HAVE_BARE_FORK], [test "x$ac_cv_func__Fork" = xyes])

WARN_CFLAGS="-Wall -Wextra -Wshadow -Wconversion -Wstrict-prototypes -Wmissing-prototypes"
WARN_CFLAGS="$WARN_CFLAGS -Wold-style-definition -Wpointer-arith -Wwrite-strings -Wformat=2"
WARN_CFLAGS="$WARN_CFLAGS -Wundef -Wvla"
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "x$enable_werror" = xyes], [WARN_CFLAGS="$WARN_CFLAGS -Werror"])
AC_SUBST([WARN_CFLAGS])

# Only the command uses libdw, to name the frames of a profile.
AC_ARG_WITH([libdw], [AS_HELP_STRING([--without-libdw],
  [show a profile's frames as module and offset, even if elfutils' libdw is there])])
AS_IF([test "x$with_libdw" != xno],
  [AC_CHECK_HEADER([elfutils/libdwfl.h], [AC_CHECK_LIB([dw], [dwarf_get_units], [SYMBOL_LIBS=-ldw])])])
AS_IF([test "x$with_libdw$SYMBOL_LIBS" = xyes], [AC_MSG_ERROR([--with-libdw needs libdw-dev])])
AM_CONDITIONAL([HAVE_LIBDW], [test -n "$SYMBOL_LIBS"])
AC_SUBST([SYMBOL_LIBS])

AC_ARG_ENABLE([annotations], [AS_HELP_STRING([--enable-annotations],
  [let Valgrind and ASan see the blocks of pools and regions; slower])])
AS_IF([test "x$enable_annotations" = xyes],
  [AC_CHECK_HEADER([valgrind/memcheck.h], [AC_DEFINE([SLM_ANNOTATE], [1])],
    [AC_MSG_ERROR([--enable-annotations needs Valgrind's headers (valgrind/memcheck.h)])])])
AM_CONDITIONAL([ANNOTATE], [test "x$enable_annotations" = xyes])

# Only `make check` needs Criterion.
AC_ARG_ENABLE([plain-runner], [AS_HELP_STRING([--enable-plain-runner],
  [build the suites of 'make check-core' without Criterion, for sanitizers and cross builds])])
AS_IF([test "x$enable_plain_runner" = xyes], [have_criterion=yes],
  [AC_CHECK_HEADER([criterion/criterion.h],
    [AC_CHECK_LIB([criterion], [criterion_initialize], [have_criterion=yes])])])
AM_CONDITIONAL([PLAIN_RUNNER], [test "x$enable_plain_runner" = xyes])
AM_CONDITIONAL([HAVE_CRITERION], [test "x$have_criterion" = xyes])

AC_CONFIG_FILES([Makefile lib/slabmalloc-core.pc preload/slabmalloc.pc])
AC_OUTPUT
