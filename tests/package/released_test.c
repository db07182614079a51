/* A program that was written for the first release keeps working. released/include is a copy of
 * that release's headers, and never changes. */
#include "tool/harness.h"

TOOL_SUITE(released);

#define RELEASED "\"$SOURCE/tests/package/released\""
#define COMPARE  "CC='" TEST_CC "' \"$SOURCE/tests/package/compare-headers\" " RELEASED "/include "

static void expect_client_to_run(const char *library, const char *flags)
{
    setenv("LIBRARY", library, 1);
    setenv("FLAGS", flags, 1);
    expect_output(TEST_CC " -D_GNU_SOURCE $FLAGS -I" RELEASED
                          "/include -I\"$SOURCE/tests\" " RELEASED
                          "/client.c \"$BUILD/.libs/$LIBRARY\" -o client && "
                          "LD_LIBRARY_PATH=\"$BUILD/.libs\" ./client $Z",
                  "");
}

Test(released, a_program_runs_on_the_core_library)
{
    expect_client_to_run("libslabmalloc-core.so.1", "");
}

Test(released, a_program_finds_every_function_in_the_full_library_under_its_version)
{
    expect_client_to_run("libslabmalloc.so.1", "-DWITH_HEAP");
    expect_output("cat " RELEASED "/include/slabmalloc/*.h | sed -n "
                  "'s/^SLM_API[^(]*[ *]\\(slm_[a-z_]*\\)(.*/\\1@SLABMALLOC_1/p' | sort >wanted; "
                  "nm -Du --with-symbol-versions client | grep -o 'slm_.*' | sort | diff wanted -",
                  "");
}

Test(released, structs_constants_and_prototypes_are_unchanged)
{
    expect(COMPARE "\"$SOURCE/lib/include\"", 0, "1?? figures are unchanged\n", "");
}

static void expect_change_seen(const char *edit, const char *out, const char *err)
{
    setenv("EDIT", edit, 1);
    expect("rm -rf new; cp -r --no-preserve=mode " RELEASED "/include new && "
           "sed -i \"$EDIT\" new/*/*.h && " COMPARE "new",
           1, out, err);
}

Test(released, the_comparison_sees_each_kind_of_change)
{
    expect_change_seen("s/int shared;/int shared; char more;/; s/SLM_DICT_FULL = 6/&0/; "
                       "s/size_t used;//; s/size_t requests;/& size_t used;/",
                       "*offsetof(slm_slot_stats, used) was *SLM_DICT_FULL was 6 and is 60*"
                       "slm_heap_usage has a new field, more\n",
                       "");
    expect_change_seen("s/uint64_t hits/double hits/; s/heap_flush(void/heap_flush(int how/; "
                       "/slm_zone_close(/d",
                       "", "*slm_zone_close*slm_heap_flush*slm_dict_counters__hits*");
}
