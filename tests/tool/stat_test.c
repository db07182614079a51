#include "pool/layout.h"
#include "tool/harness.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

TOOL_SUITE(stat);

#define AS_NOBODY                                                                                  \
    "cp \"$BUILD/slabmalloc\" . && "                                                               \
    "$([ $(id -u) = 0 ] && echo setpriv --reuid 65534 --regid 65534 --clear-groups) ./slabmalloc "

Test(stat, agrees_with_the_library)
{
    slm_pool *pool = make_pool(getenv("Z"), 10 * MIB);
    void *hole = slm_pool_alloc(pool, 3 * PAGE);
    slm_stats stats;

    for (size_t i = 0; i < 100; i++) {
        cr_assert(slm_pool_alloc(pool, 100) != NULL);
    }
    cr_assert(slm_pool_alloc(pool, 5 * PAGE) != NULL && slm_pool_free(pool, hole) == 0);
    cr_assert(slm_pool_stats(pool, &stats) == 0);
    set_number("FREE", stats.free_bytes);
    set_number("USABLE", stats.capacity);
    set_number("LARGEST", stats.largest_free_run);
    set_number("PAGES", stats.slots[4].pages);
    set_number("TOTAL", stats.slots[4].total);
    set_number("PID", (size_t)getpid());
    expect_json("slabmalloc stat $Z --json",
                ".pools | length == 1 and (.[0] | .name == env.Z and .kind == \"pool\" and "
                ".capacity == 10485760 and .usable_bytes == n(env.USABLE) and "
                ".free_bytes == n(env.FREE) and .largest_free_run == n(env.LARGEST) and "
                ".used_bytes == 12800 + 5 * .page_size and .free_runs == 2 and .runs == 1 and "
                ".used_bytes + .free_chunk_bytes + .free_bytes == .usable_bytes and "
                ".diagnosis == null and .slots[4] == {size: 128, pages: n(env.PAGES), used: 100, "
                "total: n(env.TOTAL), requests: 100, failures: 0})");
    expect_output("slabmalloc stat $Z --json >named; slabmalloc stat --pid $PID $Z --json | "
                  "cmp - named",
                  "");
    expect("slabmalloc stat $Z | tr -s ' ' | sed \"s/$FREE/F/; s/$LARGEST/L/; s/ $PAGES 100 $TOTAL"
           "/ P 100 T/\"",
           0,
           "*: pool, 10 MiB\n capacity 10 MiB 10485760 *free pages * F in 2 runs\n"
           " largest free run * L\n*class pages used total requests failures\n*\n"
           " 128 P 100 T 100 0\n*",
           "");
    expect_json("slabmalloc stat $Z --prometheus | \"$HERE/formats.py\" prometheus",
                "contains([{metric: \"slabmalloc_free_bytes\", labels: {pool: env.Z}, "
                "value: n(env.FREE)}, {metric: \"slabmalloc_slot_requests_total\", "
                "labels: {size: \"128\"}, value: 100}])");
}

static void expect_diagnosis(const char *actions, const char *pattern)
{
    setenv("ACTIONS", actions, 1);
    expect_output("rm -f z && slabmalloc create ./z 4m && \"$TENANT\" zone ./z $ACTIONS", "");
    expect("slabmalloc stat ./z --json | jq -j .pools[0].diagnosis", 0, pattern, "");
    expect("slabmalloc stat ./z | sed '1,/larger/d' | xargs | tr -d '\\n'", 0, pattern, "");
}

Test(stat, says_why_allocations_failed)
{
    expect_diagnosis("sieve 512 1", "1 allocation failed, for 512-byte chunks, because the pool is "
                                    "full, with * in use.");
    expect_diagnosis("sieve 128 8 refused 1000 refused 1000",
                     "3 allocations failed, mostly for 1024-byte chunks, because 3.? MiB is free "
                     "only inside partly used pages, mostly of 128-byte chunks, *.");
    expect_diagnosis("sieve 512 100000", "1 allocation failed, * no page was free at the time; *.");
    expect_diagnosis("sieve 65536 2", "Large requests fail with space left, because the * of free "
                                      "pages are scattered over * runs, the largest of *.");
}

Test(stat, a_private_heap)
{
    start_ready("PID", "slabmalloc run --size 64m \"$TENANT\" take 5000 200 take 3 1048576 wait");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools | length == 1 and (.[0] | .name == \"heap\" and .capacity == 67108864 and "
                ".slots[5].used >= 5000 and .slots[5].used < 6000 and .peak_bytes > 4400000 and "
                ".free_bytes > 58000000 and .free_bytes < 62700000 and .failures == 0)");
    expect_output("slabmalloc check --pid $PID", "heap: sound\n");
    expect("slabmalloc stat --pid $PID other", 1, "", "*no pool named \"other\"*");
    start_ready("PID", "slabmalloc run --size 16m \"$TENANT\" sieve 131072 2 refused 4000000 wait");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools[0] | .run_failures == 2 and (.diagnosis | test(\"^2 allocations failed, "
                "for over .* because .* scattered\"))");
}

#define RESIDENT_KIB "awk '/^RssAnon/ { print $2 }' /proc/$PID/status"

Test(stat, reading_leaves_the_target_as_it_was)
{
    pid_t tenant = start_ready("PID", "slabmalloc run \"$TENANT\" take 100 100 wait");

    await("grep -q '^State:.S' /proc/$PID/status");
    size_t resident = number_from(RESIDENT_KIB);

    expect_output("grep ctxt /proc/$PID/status >before && for c in stat map check; do "
                  "slabmalloc $c --pid $PID >/dev/null || exit; done; "
                  "grep ctxt /proc/$PID/status | cmp - before",
                  "");
    /* A kernel without a shared page of zeros commits the blank tables that were read. */
    cr_assert(number_from(RESIDENT_KIB) <= resident + 128);
    cr_assert(kill(tenant, SIGSTOP) == 0);
    expect("slabmalloc stat --pid $PID", 0, "heap: private heap, *", "");
}

Test(stat, a_heap_without_a_size_shows_no_capacity)
{
    start_ready("PID", "slabmalloc run \"$TENANT\" take 7 64 wait");
    expect("slabmalloc stat --pid $PID", 0,
           "heap: private heap, no set size\n  used *kept for reuse*", "");
}

Test(stat, runs_that_a_shard_keeps_are_free)
{
    start_ready("PID", "slabmalloc run --size 1g \"$TENANT\" loop 400 30000 wait");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools[0] | .peak_bytes > 12e6 and .used_bytes < 3e6 and "
                ".used_bytes + .free_bytes + .free_chunk_bytes == .usable_bytes");
}

Test(stat, a_pool_inside_a_mapping)
{
    start_ready("PID", "\"$TENANT\" buried take 7 64 wait");
    expect_json("slabmalloc stat --pid $PID --json",
                ".pools | length == 1 and .[0].name == .[0].address and .[0].slots[3].used == 7");
}

Test(stat, owners_of_a_shared_heap_and_their_deaths)
{
    pid_t first =
        start_ready("A", "slabmalloc run --shared $Z --size 32m \"$TENANT\" take 8 1048576 wait");
    pid_t second = start_ready("B", "slabmalloc run --shared $Z \"$TENANT\" take 2 1048576 wait");
    const char *both = ".pools[0] | .name == env.Z and .kind == \"heap\" and (.owners | "
                       "map([.pid, .name, (.bytes / 1048576 | floor)]) == "
                       "[[n(env.A), \"tenant\", 8], [n(env.B), \"tenant\", 2]])";

    expect_json("slabmalloc stat $Z --json", both);
    expect_json("slabmalloc stat --pid $B --json", both);
    expect_output("slabmalloc stat $Z | grep -c \"^ *$A .* MiB  tenant$\"", "1\n");
    stop(first);
    expect_json("slabmalloc stat $Z --json", ".pools[0].owners | map(.pid) == [n(env.B)]");
    stop(second);
    expect_json("slabmalloc stat $Z --json",
                ".pools[0] | .owners == [] and .free_bytes == .usable_bytes");
}

Test(stat, entries_and_evictions_of_a_dictionary)
{
    slm_dict *dict = slm_dict_create(getenv("Z"), 3 * PAGE, NULL, NULL);
    slm_dict_value value = {.type = SLM_DICT_NUMBER};
    uint64_t writes = PAGE / 128 + 1;

    for (uint64_t key = 0; key < writes; key++) {
        cr_assert(slm_dict_set(dict, &key, sizeof key, &value, NULL) == SLM_DICT_OK);
    }
    set_number("FREE", slm_dict_free_space(dict));
    set_number("CAPACITY", slm_dict_capacity(dict));
    set_number("PID", (size_t)getpid());
    expect_json("slabmalloc stat $Z --json",
                ".pools[0] | .kind == \"dict\" and .entries == .page_size / 128 - 1 and "
                ".evictions == 2 and .free_bytes == n(env.FREE) and .capacity == n(env.CAPACITY)");
    expect("slabmalloc stat $Z", 0, "*: dictionary, *entries *, evictions 2,*", "");
    expect("slabmalloc stat --pid $PID $Z", 0, "*: dictionary, *entries *, evictions 2,*", "");
}

Test(stat, copes_with_a_heap_that_changes)
{
    start_ready("PID", "slabmalloc run --size 64m \"$TENANT\" churn");
    expect_json(
        "slabmalloc stat --pid $PID --json --count 200 --interval 0 >lines && jq -s . lines",
        "length == 200 and all(.pools[0] | .free_bytes <= .usable_bytes)");
    expect("for i in 1 2 3 4 5; do slabmalloc map --pid $PID >/dev/null || exit; "
           "slabmalloc check --wait 0.1 --pid $PID; [ $? != 1 ] || exit; done",
           0, "*", "*");
}

Test(stat, watch_refreshes)
{
    slm_pool *pool = make_pool(getenv("Z"), MIB);

    start("PID", "slabmalloc stat $Z --watch --json --interval 0.02 >lines 2>errors");
    await("grep -q '\"runs\": 0' lines");
    cr_assert(slm_pool_alloc(pool, PAGE) != NULL);
    await("grep -q '\"runs\": 1' lines");
    expect("slabmalloc stat $Z --count 2 --interval 0 | grep -c 'capacity\\|\033'", 0, "2\n", "");
    expect("\"$HERE/formats.py\" terminal 80 slabmalloc stat $Z --count 2 --interval 0", 0,
           "\033[[]H*capacity*\033[[]H*capacity*", "");
    await("slabmalloc remove --force $Z && grep -q $Z errors");
}

Test(stat, explains_what_it_cannot_read)
{
    expect("slabmalloc stat $Z", 1, "", "slabmalloc: zone *");
    expect("slabmalloc stat 4194305", 1, "", "*use --pid*");
    expect("slabmalloc stat --pid 4194305", 1, "", "*there is no process 4194305\n");
    start_ready("PID", "\"$TENANT\" wait");
    expect("slabmalloc stat --pid $PID", 1, "", "*has no slab pool*");
    start("PID", "true");
    await("slabmalloc stat --pid $PID 2>&1 | grep -q 'has exited'");
    start_ready("PID", "slabmalloc run \"$TENANT\" hide wait");
    expect(AS_NOBODY "stat --pid $PID", 1, "", "*no permission to read the memory of *use sudo\n");
    expect("slabmalloc create ./z 1m && chmod 0 z && " AS_NOBODY "stat ./z", 1, "", "*denied*");
    expect("slabmalloc create --heap ./h 1m && chmod 444 h && " AS_NOBODY "stat ./h && " AS_NOBODY
           "check ./h",
           0, "./h: shared heap*./h: sound\n", "");
}

#define HOSTILE "a\"b\\c\n<s>&\033[2J\xff\xc3\xa9"

Test(stat, names_stay_text_in_every_output)
{
    static char log[] = " in <\033> zone \"" HOSTILE "\"";

    setenv("NAME", HOSTILE, 1);
    set_number("PID", (size_t)getpid());
    for (size_t i = 0; i < 2; i++) {
        slm_pool *pool = slm_zone_pool(slm_zone_create(NULL, 64 * KIB, NULL, NULL));

        pool->log_context = log;
    }
    make_pool("./" HOSTILE, MIB);
    expect_output("for c in stat map check 'map --svg'; do slabmalloc $c --pid $PID; "
                  "slabmalloc $c \"./$NAME\"; slabmalloc $c \"./$NAME.absent\" 2>&1; done | "
                  "LC_ALL=C grep -c '[^ -~]\\|^<s>'; true",
                  "0\n");
    expect_output("slabmalloc check \"./$NAME\"",
                  "./a\"b\\\\c\\x0a<s>&\\x1b[2J\\xff\\xc3\\xa9: sound\n");
    expect_json("slabmalloc stat --pid $PID --json",
                "any(.pools[]; .name == \"a\\\"b\\\\c\\n<s>&\\u001b[2J\\u00ff\\u00e9\")");
    expect_json("slabmalloc stat --pid $PID --prometheus | \"$HERE/formats.py\" prometheus",
                "any(.labels.pool == \"a\\\"b\\\\c\\n<s>&\\\\x1b[2J\\\\xff\\u00e9\")");
    expect_json("slabmalloc map --pid $PID --svg | \"$HERE/formats.py\" svg",
                ".texts | map(select(contains(\"<s>&\"))) | length == 3");
}

Test(stat, names_of_owners_stay_text)
{
    cr_assert(symlink(TENANT, "a\"\033\n\xff") == 0);
    start_ready("PID", "slabmalloc run --shared $Z --size 1m ./a* take 1 8 wait");
    expect("slabmalloc stat $Z", 0, "*  a\"\\x1b\\x0a\\xff\n*", "");
    expect_json("slabmalloc stat $Z --json",
                ".pools[0].owners[0].name == \"a\\\"\\u001b\\n\\u00ff\"");
    expect_json("slabmalloc stat $Z --prometheus | \"$HERE/formats.py\" prometheus",
                "any(.labels.name == \"a\\\"\\\\x1b\\n\\\\xff\" and .labels.pid == env.PID)");
}

Test(stat, an_nginx_that_we_cannot_read_is_not_denied)
{
    set_number("WORD", sizeof(void *));
    set_number("OTHER", 12 - sizeof(void *));
    start_ready("PID", "\"$TENANT\" foreign $WORD 1 wait");
    expect("slabmalloc stat --pid $PID", 1, "", "*nginx's slab pools, but of a build*");
    start_ready("PID", "\"$TENANT\" foreign $OTHER 2 wait");
    expect("slabmalloc stat --pid $PID", 1, "",
           "*nginx's slab pools, but it is a [36][24]-bit program*");
    expect_output("ln -s \"$TENANT\" nginx", "");
    start_ready("PID", "./nginx wait");
    expect("slabmalloc stat --pid $PID", 1, "", "*is an nginx, but it has no shared zone*");
}

Test(stat, explains_only_a_dictionarys_real_failures)
{
    const char *diagnosis = "slabmalloc stat ./z --json | jq -j '.pools[0].diagnosis // \"\"'";

    expect_output("slabmalloc create --dict ./z 32k", "");
    slm_dict *dict = slm_dict_open("./z", NULL, NULL);
    static const char bytes[64 * KIB];
    slm_dict_value value = {.type = SLM_DICT_STRING, .bytes = bytes, .length = 400};

    for (unsigned key = 0; key < 1000; key++) {
        cr_assert_eq(slm_dict_set(dict, &key, sizeof key, &value, NULL), SLM_DICT_OK);
    }
    expect_output(diagnosis, "");
    value.length = sizeof bytes;
    cr_assert_eq(slm_dict_set(dict, "k", 1, &value, NULL), SLM_DICT_TOO_LARGE);
    expect(diagnosis, 0,
           "1 write failed *, the last one needing 64.1 KiB. 1 asked for more *larger.", "");
    value.length = 400;
    cr_assert_neq(slm_dict_set(dict, "k", 1, &value, &(slm_dict_write){.no_evict = true}),
                  SLM_DICT_OK);
    expect(diagnosis, 0, "2 writes failed *. 1 asked for more *. 1 found *more tries*", "");
    slm_dict_close(dict);
}
