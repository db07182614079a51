/* Fine classes, as the command sets and shows them. */
#include "tool/harness.h"

TOOL_SUITE(classes);

#define TWO_SIZES "\"$TENANT\" take 3000 100 take 500 4400"

Test(classes, run_sets_the_variable_and_refuses_other_words)
{
    expect_output("slabmalloc run --classes Fine printenv SLABMALLOC_CLASSES", "fine\n");
    expect_output("SLABMALLOC_CLASSES=fine slabmalloc run --classes=nginx printenv "
                  "SLABMALLOC_CLASSES",
                  "nginx\n");
    expect("slabmalloc run --classes coarse true", 2, "", "*--classes \"coarse\"*nginx or fine*");
    expect("SLABMALLOC_CLASSES=1 slabmalloc run true", 1, "",
           "*SLABMALLOC_CLASSES=\"1\": it is not nginx or fine\n");
}

Test(classes, fine_ones_fit_more_into_an_arena)
{
    expect("slabmalloc run --size 8m \"$TENANT\" take 1600 4200", 3, "", "");
    expect_output("slabmalloc run --size 8m --classes fine \"$TENANT\" take 1600 4200", "");
}

Test(classes, and_more_into_a_budget)
{
    expect("slabmalloc run --total 8m \"$TENANT\" take 1600 4200", 3, "", "");
    expect_output("slabmalloc run --total 8m --classes fine \"$TENANT\" take 1600 4200", "");
    expect_output("slabmalloc run --total 1m --classes fine \"$TENANT\" take 5000 100", "");
}

Test(classes, stat_map_and_check_know_them)
{
    start_ready("PID", "slabmalloc run --classes fine " TWO_SIZES " wait");
    expect("slabmalloc stat --pid $PID", 0, "*\n    fine *\n     112 *\n    4416 *", "");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools[0] | .used_bytes >= 3000 * 112 + 500 * 4416 and .used_bytes < 4000000 and "
                "(has(\"fine_saving_bytes\") | not) and "
                "(.fine_classes[] | select(.size == 4416) | .used >= 500 and .used <= .total)");
    expect("slabmalloc stat --pid $PID --prometheus", 0,
           "*slabmalloc_fine_class_used_chunks{*,size=\"4416\"} 50?\n*", "");
    expect("slabmalloc map --pid $PID", 0, "*112*B chunks: * full\n*4416 B chunks: * full\n*", "");
    expect("slabmalloc check --pid $PID", 0, "*", "");
}

Test(classes, the_report_at_exit_lists_them)
{
    expect_json("SLABMALLOC_STATS=json slabmalloc run --classes fine " TWO_SIZES " 2>&1",
                ".fine_classes[] | select(.size == 112) | .used >= 3000");
    expect("SLABMALLOC_STATS=1 slabmalloc run --classes fine " TWO_SIZES, 0, "",
           "*\n      fine *\n      4416 *");
}

Test(classes, create_makes_a_heap_with_them)
{
    expect_output("slabmalloc create --heap --classes fine $Z 8m && "
                  "slabmalloc create --heap --classes fine $Z 8m && "
                  "slabmalloc run --shared $Z \"$TENANT\" take 1600 4200",
                  "");
    expect("slabmalloc create --heap $Z 8m", 1, "",
           "*not a heap of yours of that size and classes*");
    expect("slabmalloc create --classes fine ./pool 8m", 2, "", "*--classes goes with --heap*");
    expect("slabmalloc check $Z", 0, "*", "");
}

/* 1,100 bytes take 2,048, or 1,170 with their share of a span. */
Test(classes, a_saving_of_more_than_a_tenth_is_pointed_out)
{
    expect("slabmalloc run --stats \"$TENANT\" take 10000 1100", 0, "",
           "*\nslabmalloc: --classes fine would save about *, or [34]?% of the peak\n*");
    expect("slabmalloc run --stats --shared $Z --size 32m \"$TENANT\" take 10000 1100", 0, "",
           "*--classes fine would save*");
    expect_output("for arguments in 'take 10000 1000' 'take 1000 1100 take 20 1048576'; do "
                  "slabmalloc run --stats \"$TENANT\" $arguments; done 2>&1 | grep -c fine; "
                  "slabmalloc run --stats --classes fine \"$TENANT\" take 10000 1100 2>&1 | "
                  "grep -c fine; true",
                  "0\n0\n");

    start_ready("PID", "slabmalloc run \"$TENANT\" take 10000 1100 wait");
    expect("slabmalloc stat --pid $PID", 0, "*SLABMALLOC_CLASSES=fine would save about 8*MiB*", "");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools[0].fine_saving_bytes | . > 8000000 and . < 9000000");
}

Test(classes, the_suggested_size_has_the_classes_that_the_run_used)
{
    expect_output("slabmalloc run --classes fine --stats \"$TENANT\" take 300 4200 2>stats && "
                  "slabmalloc run --classes fine --size $(sed -n 's/.*suggested size: //p' stats) "
                  "\"$TENANT\" take 300 4200",
                  "");
}
