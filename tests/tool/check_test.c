/* `check`, and every subcommand on zones that are damaged, cut short, locked or busy. */
#include "pool/layout.h"
#include "support/random.h"
#include "support/soak.h"
#include "tool/harness.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

TOOL_SUITE(check);

#define DAMAGE_ROUNDS soak_rounds(6, 100)

Test(check, names_the_damage)
{
    slm_pool *pool = make_pool("./z", MIB);

    set_number("PID", (size_t)getpid());
    cr_assert(slm_pool_alloc(pool, 100) != NULL && slm_pool_alloc(pool, 2 * PAGE) != NULL);
    expect_output("slabmalloc check ./z", "./z: sound\n");
    pool->counters[4].used++;
    expect("slabmalloc check ./z", 1, "", "*\"./z\" is damaged: counters of slot 128*");
    expect("slabmalloc check --pid $PID", 1, "", "*damaged: counters of slot 128*");
    pool->counters[4].used--;
    pool->pages[1].slab = SLM_RUN_BODY;
    expect("slabmalloc check ./z", 1, "", "*damaged: page 1: *");
    expect("slabmalloc stat ./z", 1, "*capacity*", "*damaged: page 1: *");
    expect("slabmalloc map ./z", 1, "*e[?][?]...*unreadable: 2 pages*", "*damaged: page 1: *");
    pool->start += PAGE;
    expect("slabmalloc check ./z", 1, "", "*damaged: header: *first page*");
    expect("slabmalloc stat --pid $PID", 1, "", "*damaged: header: *first page*");
}

Test(check, never_waits_long_for_a_stopped_holder_and_repairs_after_a_dead_one)
{
    expect_output("slabmalloc create ./z 1m", "");
    pid_t holder = start_ready("PID", "\"$TENANT\" zone ./z take 1 8 lock wait");

    cr_assert(kill(holder, SIGSTOP) == 0);
    expect("slabmalloc check --wait 0.1 ./z", 3, "", "*could not be checked: it is locked by*");
    expect("slabmalloc check --wait 0.1 --pid $PID", 3, "", "*could not be checked*");
    expect_json("slabmalloc stat ./z --json", ".pools[0].recoveries == 0");
    stop(holder);
    expect_output("cp z copy && slabmalloc check ./copy", "./copy: sound\n");
    expect_json("slabmalloc stat ./z --json",
                ".pools[0] | .recoveries == 1 and .free_bytes == .usable_bytes - .page_size");
}

Test(check, a_locked_dictionary)
{
    expect_output("slabmalloc create --dict ./z 1m && slabmalloc dict ./z set k v", "");
    pid_t holder = start_ready("PID", "\"$TENANT\" lock-dict ./z $(slabmalloc stat ./z --json | "
                                      "jq -r .pools[0].address) wait");

    cr_assert(kill(holder, SIGSTOP) == 0);
    expect("slabmalloc dict ./z get k --wait 0.2", 3, "", "*stays locked*");
    expect_json("slabmalloc stat ./z --json", ".pools[0].entries == 1");
    stop(holder);
    expect_json("slabmalloc stat ./z --json", ".pools[0] | .recoveries == 1 and .misses == 0");
    expect_output("slabmalloc dict ./z get k", "v\n");
}

Test(check, a_busy_zone_is_sound)
{
    expect_output("slabmalloc create ./pool 32m && slabmalloc create --heap ./heap 32m", "");
    pid_t first = start_ready("PID", "\"$TENANT\" zone ./pool churn");

    expect_output("for i in $(seq 15); do slabmalloc check --wait 30 ./pool; done | uniq",
                  "./pool: sound\n");
    stop(first);
    start_ready("PID", "slabmalloc run --shared ./heap \"$TENANT\" churn");
    expect_output("for i in $(seq 15); do slabmalloc check --wait 30 ./heap; done | uniq",
                  "./heap: sound\n");
}

Test(check, a_heap_stopped_at_any_moment_is_not_called_damaged)
{
    pid_t tenant = start_ready("PID", "slabmalloc run --shared ./z --size 32m \"$TENANT\" churn");

    for (unsigned round = 0; round < 6; round++) {
        cr_assert(kill(tenant, SIGSTOP) == 0);
        expect("slabmalloc check --wait 0.05 ./z; [ $? != 1 ] && slabmalloc stat ./z", 0, "*", "*");
        cr_assert(kill(tenant, SIGCONT) == 0);
        usleep(5000);
    }
    stop(tenant);
    expect_output("slabmalloc check ./z", "./z: sound\n");
}

static void make_zones(void)
{
    expect_output("slabmalloc create ./pool 256k && \"$TENANT\" zone ./pool take 3 9000 take 99 8 "
                  "sieve 100 3 && slabmalloc create --dict ./dict 64k && for i in $(seq 20); do "
                  "slabmalloc dict ./dict set k$i $(seq -s '' $((i * 9))); done && "
                  "slabmalloc dict ./dict rpush list a >/dev/null",
                  "");
    stop(start_ready("PID", "slabmalloc run --shared ./heap --size 256k \"$TENANT\" take 3 9000 "
                            "take 99 8 take 99 100 wait"));
}

/* Each gets the zone afresh, since some mend it. None may die of a signal or hang. */
static void expect_all_survive(void)
{
    expect_output("for c in 'stat ./z' 'stat --json ./z' 'map ./z' 'map --svg ./z' "
                  "'check --wait 0 ./z' 'dict --wait 0 ./z get k7' 'dict --wait 0 ./z keys' "
                  "'dict --wait 0 ./z set new value' 'create ./z 256k' 'remove ./z'; do "
                  "cp bad z; slabmalloc $c >/dev/null 2>errors; s=$?; "
                  "case $s in 0) ;; 1 | 3) [ -s errors ] || echo $c: silent ;; *) echo $c: $s ;; "
                  "esac; done",
                  "");
}

Test(check, truncated_and_foreign_files)
{
    static const char *const kinds[] = {"pool", "dict", "heap"};
    static const size_t lengths[] = {0, 7, 119, 4096, 4200, 20000};

    make_zones();
    for (size_t i = 0; i < SLM_COUNT(kinds) * SLM_COUNT(lengths); i++) {
        setenv("KIND", kinds[i % SLM_COUNT(kinds)], 1);
        set_number("LENGTH", lengths[i / SLM_COUNT(kinds)]);
        expect("head -c $LENGTH $KIND >bad && chmod 600 bad && slabmalloc check ./bad", 1, "",
               "slabmalloc: zone \"./bad\": ?*");
        expect_all_survive();
    }
    expect_output("cp bad /dev/shm/slabmalloc.$Z && slabmalloc list | grep -c \"^? .* $Z$\"",
                  "1\n");
    expect_json("slabmalloc list --json", "any(.zones[]; .name == env.Z and .error != null)");
    expect("slabmalloc run --shared ./bad true", 1, "", "*truncated*");
    expect_output("mkfifo fifo; mkdir folder; seq 9999 >text; ln -s pool link; "
                  "for z in ./fifo ./folder ./text ./link /dev/null; do for c in stat map check; do"
                  " slabmalloc $c $z; echo $?; done; slabmalloc dict $z keys; echo $?; "
                  "done 2>/dev/null | uniq",
                  "1\n");
    expect("slabmalloc remove ./text; test -s text", 0, "", "*not a*zone*");
}

/* Aims at words that are in use, since most of a zone is blank. */
static void damage(const char *path, uint64_t *seed)
{
    int fd = open(path, O_RDWR);
    size_t count = (size_t)lseek(fd, 0, SEEK_END) / sizeof(uintptr_t);
    uintptr_t *words = calloc(count, sizeof *words);
    ssize_t size = (ssize_t)(count * sizeof *words);

    cr_assert(words != NULL && pread(fd, words, (size_t)size, 0) == size);
    for (size_t left = 1 + random_below(seed, 12); left > 0;) {
        size_t first = PAGE / sizeof *words;
        uintptr_t *word = &words[first + random_below(seed, count - first)];
        uintptr_t other = words[random_below(seed, count)];
        uintptr_t choices[] = {0,
                               UINTPTR_MAX,
                               (uintptr_t)random_next(seed),
                               *word + 24,
                               *word ^ (uintptr_t)1 << random_below(seed, SLM_WORD_BITS),
                               other};

        if (*word != 0 && other != 0) {
            *word = choices[random_below(seed, SLM_COUNT(choices))];
            left--;
        }
    }
    cr_assert(pwrite(fd, words, (size_t)size, 0) == size);
    free(words);
    close(fd);
}

static void survive_random_damage(const char *kind, uint64_t seed)
{
    const char *wanted = getenv("DAMAGE_ROUNDS");
    size_t rounds = wanted != NULL ? strtoul(wanted, NULL, 10) : DAMAGE_ROUNDS;
    size_t noticed = 0;

    make_zones();
    setenv("KIND", kind, 1);
    for (size_t round = 0; round < rounds; round++) {
        expect_output("cp $KIND bad", "");
        damage("bad", &seed);
        expect_all_survive();
        noticed += number_from("slabmalloc check --wait 0 ./bad >&2; echo $?") != 0;
    }
    cr_assert_gt(noticed, rounds / 5);
}

Test(check, random_damage_to_a_pool)
{
    survive_random_damage("pool", 1);
}

Test(check, random_damage_to_a_dictionary)
{
    survive_random_damage("dict", 2);
}

Test(check, random_damage_to_a_heap)
{
    survive_random_damage("heap", 3);
}

Test(check, a_busy_dictionary_is_not_called_damaged)
{
    expect_output("slabmalloc create --dict ./z 1m", "");
    start_ready("PID", "\"$TENANT\" lock-dict ./z $(slabmalloc stat ./z --json | "
                       "jq -r .pools[0].address) wake");
    expect("slabmalloc dict ./z get k --wait 0.5", 3, "", "*very busy*");
    expect_output("slabmalloc check ./z --wait 0.1", "./z: sound\n");
}
