/* The C++ header, through containers.cc and the example. */
#include "tool/harness.h"

TOOL_SUITE(cxx);

#define CASE(name) expect_output("\"$BUILD/tests/cxx/containers\" " name, "")
#define INDEX      "\"$BUILD/docs/examples/index\" ./words "

Test(cxx, nested_containers_lie_wholly_in_the_zone)
{
    CASE("nested");
}

Test(cxx, what_comes_from_another_pool_is_copied)
{
    CASE("two-pools");
}

Test(cxx, a_full_zone_throws_and_loses_nothing)
{
    CASE("full");
}

Test(cxx, types_get_their_alignment)
{
    CASE("aligned");
}

Test(cxx, racing_processes_share_one_root)
{
    CASE("racing");
}

Test(cxx, the_lock_tells_of_a_killed_holder)
{
    CASE("killed");
}

Test(cxx, a_region_serves_pmr_containers)
{
    CASE("region");
}

Test(cxx, the_example_reads_what_other_processes_built)
{
    expect_output("printf 'a b\\nb a-word-too-long-for-a-short-string\\n' | " INDEX "add", "");
    expect_output("printf '\\n\\nb\\n' | " INDEX "add", "");
    expect_output(INDEX "find b", "1\n2\n3\n");
    expect_output(INDEX "find a-word-too-long-for-a-short-string", "2\n");
    expect_output(INDEX "find c", "");
    expect("seq 100000 | " INDEX "add", 1, "", "the zone is full\n");
    expect_output(INDEX "find 7", "7\n");
}
