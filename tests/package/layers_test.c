/* lib/ depends one way. The other tests show the checker a small library with each kind of fault.
 */
#include "tool/harness.h"

#define CHECK "\"$SOURCE/tests/package/check-layers\" "

/* Two folders, whose files a, b and c each call the next, down to low/d. */
static void make_library(void)
{
    harness_enter();
    expect_output("mkdir -p lib/low lib/high && cd lib && printf 'low\\nhigh\\n' >layers.txt && "
                  "echo 'void d(void) {}' | tee low/d.c >low/d.h && : >high/a.h && "
                  "for pair in ab bc cd; do from=${pair%?} to=${pair#?}; "
                  "echo \"void $to(void); void $from(void) { $to(); }\" >high/$from.c; done",
                  "");
}

TestSuite(layers, .init = make_library, .fini = harness_leave);

static void expect_faults(const char *change, const char *faults)
{
    expect_output(change, "");
    expect("for file in lib/*/*.c; do " TEST_CC " -Ilib -c $file "
           "-o ${file%/*}/lib_la-$(basename $file .c).o || exit 2; done; " CHECK ". .",
           *faults != '\0', faults, "");
}

Test(layers, the_library_keeps_them)
{
    expect_output(CHECK "\"$SOURCE\" \"$BUILD\"", "");
}

Test(layers, a_circle_through_other_files_is_found)
{
    expect_faults("true", "");
    expect_faults("echo 'void a(void); void back(void) { a(); }' >>lib/high/c.c",
                  "a circle: lib/high/a.c -> lib/high/b.c (b) -> lib/high/c.c (c) -> "
                  "lib/high/a.c (a)\n");
}

Test(layers, a_use_against_the_order_is_found)
{
    expect_faults("echo '#include \"high/a.h\"' >>lib/low/d.h; "
                  "echo '#include \"../high/a.h\"' >>lib/low/d.c; "
                  "echo 'void a(void); void e(void) { a(); }' >lib/low/e.c; "
                  "mkdir lib/new; : >lib/new/f.h",
                  "lib/low/d.c uses lib/high/a.h against the order*: an include\n"
                  "lib/low/d.h uses lib/high/a.h against the order*: an include\n"
                  "lib/new is not in lib/layers.txt\n"
                  "lib/low/e.c uses lib/high/a.c against the order*: a\n");
}
