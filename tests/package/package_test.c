/* What is promised to whoever installs: the exports, the manual, and the installation itself. */
#include "tool/harness.h"

TOOL_SUITE(package);

#define LISTS     "\"$SOURCE/tests/package\""
#define NAMES(of) "sed '/^#/d; /^$/d' " of " | LC_ALL=C sort"
#define SYMBOLS(of)                                                                                \
    "nm -D --defined-only --with-symbol-versions \"$BUILD/.libs/" of "\" | "                       \
    "awk '$2 != \"A\" { print $3 }' | LC_ALL=C sort"

/* C++ spells size_t as m on 64 bits and as j on 32. */
#define AS_64_BITS "sed -E 's/^(_Zn[wa]|_Zd[la]Pv)j/\\1m/' | LC_ALL=C sort"

Test(package, the_core_library_exports_its_list)
{
    expect_output(NAMES(LISTS "/core.exports") " >wanted; " SYMBOLS(
                      "libslabmalloc-core.so") " | diff wanted -",
                  "");
}

Test(package, the_full_library_exports_both_lists)
{
    expect_output(NAMES(LISTS "/*.exports") " >wanted; " SYMBOLS(
                      "libslabmalloc.so") " | " AS_64_BITS " | diff wanted -",
                  "");
}

Test(package, the_headers_declare_just_what_is_exported)
{
    expect_output("cat " LISTS "/*.exports | sed -n 's/@@SLABMALLOC_.*//p' | sort >wanted; "
                  "cat \"$SOURCE\"/lib/include/slabmalloc/*.h | "
                  "sed -n 's/^SLM_API[^(]*[ *]\\(slm_[a-z_]*\\)(.*/\\1/p' | sort | diff wanted -",
                  "");
}

Test(package, the_libraries_need_only_libc_and_keep_to_their_prefix)
{
    expect_output(
        "for l in libslabmalloc libslabmalloc-core; do readelf -d \"$BUILD/.libs/$l.so\" |"
        " sed -n 's/.*\\(NEEDED\\|SONAME\\).*\\[\\(.*\\)]/\\2/p' | grep -v ^ld-; done",
        "libc.so.6\nlibslabmalloc.so.1\nlibc.so.6\nlibslabmalloc-core.so.1\n");
    /* Hidden names are still global in an archive, where they could clash with a user's. */
    expect_output("cat " LISTS
                  "/*.exports >listed; nm -g --defined-only \"$BUILD\"/.libs/libslab*.a"
                  " | awk 'NF == 3 { print $3 }' | " AS_64_BITS
                  " | grep -v '^slm_\\|^__x86\\.\\|^DW\\.ref' | grep -vxFf listed; true",
                  "");
}

#define INSTALL_VARIABLES "-s -C \"$BUILD\" DESTDIR=\"$PWD/root\""
#define MAKE              "env -u MAKEFLAGS -u MAKELEVEL make " INSTALL_VARIABLES

Test(package, every_public_function_has_an_installed_page)
{
    expect(MAKE " install-data", 0, "*", "");
    expect_output(
        "cd \"$(find root -name man3)\" && for f in $(sed -n 's/@@SLABMALLOC_.*//p' " LISTS
        "/*.exports); do grep -q \"^\\.F[no] $f\\b\" $f.3 || echo $f; done",
        "");
    expect_output("cd \"$(find root -name man3)/..\" && mandoc -Tlint man?/*", "");
    /* Every page of ours that another one names. */
    expect_output("cd \"$(find root -name man3)/..\" && ls man?/* >pages && sed -n "
                  "'s|^\\.Sy \\(sl[am][a-z_]*\\) Ns (\\(.\\)).*|man\\2/\\1.\\2|p' man?/* >named && "
                  "test -s named && ! grep -vxFf pages named",
                  "");
    expect_output("ls \"$SOURCE/man\" | grep '\\.[1-8]$' >written; "
                  "find root -type f -name '*.[1-8]' -printf '%f\\n' | sort | diff written -",
                  "");
}

Test(package, an_installation_works_where_it_is_put_and_leaves_nothing_behind)
{
    expect(MAKE " install", 0, "*", "*");
    expect(MAKE " installcheck", 0, "*", "");
    expect(MAKE " uninstall", 0, "*", "");
    expect_output("find root ! -type d -o -name slabmalloc", "");
}
