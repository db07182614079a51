/* Sizes as percentages, with made-up control groups. */
#include "os/cgroup.h"
#include "os/size.h"
#include "os/system.h"
#include "tool/harness.h"

#include <unistd.h>

TOOL_SUITE(percentage);

#define GIB ((uint64_t)1 << 30)

static void put(const char *path, const char *text)
{
    run_result result =
        run_shell("mkdir -p \"$(dirname './%s')\" && printf '%s' >'./%s'", path, text, path);

    cr_assert_eq(result.status, 0, "%s", result.err);
    run_release(&result);
}

static size_t parsed(const char *text, uint64_t whole)
{
    size_t size = 0;

    cr_assert_null(slm_percentage_parse(text, whole, &size), "%s", text);
    return size;
}

Test(percentage, is_read_as_people_type_it)
{
    static const char *const wrong[] = {"%",     "0%",  "0.0%", "101%", "100.01%", "-5%",     "5%%",
                                        "5% 1k", "5m%", "1,5%", ".%",   "%5",      "1e99999%"};
    size_t size = 0;

    cr_assert_eq(parsed("75%", GIB), 768 * MIB);
    cr_assert_eq(parsed(" 12.5 %\r\n", GIB), 128 * MIB);
    cr_assert_eq(parsed("100.000000000000000000000%", GIB), GIB);
    cr_assert_eq(parsed(".5%", 200 * MIB), MIB);
    cr_assert_eq(parsed("33%", GIB) % PAGE, 0);
    cr_assert_not_null(slm_percentage_parse("99999999999999999999999%", GIB, &size));
    for (size_t i = 0; i < SLM_COUNT(wrong); i++) {
        cr_assert_not_null(slm_limit_parse(wrong[i], &size), "%s", wrong[i]);
    }
}

Test(percentage, version_2_takes_the_tightest_ancestor)
{
    cr_assert_eq(slm_cgroup_memory_limit("."), UINT64_MAX);
    put("proc/self/cgroup", "0::/a b/c:d/e\\n");
    put("proc/self/mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\\n"
                               "30 22 0:26 / /odd\\\\040place rw shared:4 - cgroup2 cgroup2 rw\\n");
    put("odd place/a b/c:d/e/memory.max", "max\\n");
    put("odd place/a/memory.max", "1\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), UINT64_MAX);
    put("odd place/a b/c:d/memory.max", "3221225472\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), 3 * GIB);
    put("odd place/a b/memory.max", "1073741824");
    put("odd place/memory.max", "2147483648\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), GIB);
}

Test(percentage, version_1_in_a_container_that_sees_only_its_part)
{
    put("proc/self/cgroup", "5:cpu:/other\\n4:blkio,memory:/docker/abc/job\\n0::/\\n");
    expect_output("{ printf '9 1 0:9 / / rw - overlay overlay lowerdir=%09000d\\n' 0; "
                  "echo '31 9 0:1 /docker/abc /cg/cpu rw - cgroup cgroup rw,cpu'; "
                  "echo '32 9 0:2 /docker/ab /cg/near rw - cgroup cgroup rw,memory'; "
                  "echo '33 9 0:2 /docker/abc /cg/mem rw - cgroup cgroup rw,blkio,memory'; "
                  "} >proc/self/mountinfo",
                  "");
    put("cg/cpu/memory.limit_in_bytes", "1\\n");
    put("cg/near/memory.limit_in_bytes", "1\\n");
    put("cg/mem/memory.limit_in_bytes", "9223372036854771712\\n");
    put("cg/mem/job/memory.limit_in_bytes", "536870912\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), GIB / 2);
    put("cg/mem/memory.limit_in_bytes", "268435456\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), GIB / 4);
}

Test(percentage, the_usual_place_serves_without_a_mount_and_nonsense_is_no_limit)
{
    put("proc/self/cgroup", "nonsense\\n\\n0::/not/shown\\n");
    put("sys/fs/cgroup/not/memory.max", "12x\\n999999999999999999999999\\n-1\\n");
    put("sys/fs/cgroup/memory.max", "1073741824\\n");
    cr_assert_eq(slm_cgroup_memory_limit("."), GIB);
}

Test(percentage, goes_wherever_a_heap_is_limited)
{
    uint64_t group = slm_cgroup_memory_limit("");
    uint64_t whole = group < slm_machine_memory() ? group : slm_machine_memory();

    set_number("WANTED", parsed("0.05%", whole));
    expect_json("SLABMALLOC_STATS=json slabmalloc run --size 0.05% \"$TENANT\" take 1 1 2>&1",
                ".size == (env.WANTED | tonumber)");
    expect_json("slabmalloc run --total 0.05% sh -c 'slabmalloc stat --json $SLABMALLOC_BUDGET'",
                ".budgets[0].capacity == (env.WANTED | tonumber)");
    expect_json("slabmalloc create --heap $Z 0.05% && slabmalloc run --shared $Z --size 0.05% true "
                "&& slabmalloc stat --json $Z",
                ".pools[0].capacity == (env.WANTED | tonumber)");
    expect("slabmalloc run --total 150% true", 2, "", "*--total \"150%\": *at most 100*");
    expect("SLABMALLOC_SIZE=0% slabmalloc run true", 1, "", "*SLABMALLOC_SIZE=\"0%\": *above 0*");
}
