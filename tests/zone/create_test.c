/* Creators that race, stop and die. */
#include "zone/attach.h"
#include "zone/fixture.h"

#include <criterion/criterion.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/wait.h>

#define RACERS 8

TestSuite(create, .init = fixture_begin, .fini = fixture_end);

typedef struct tally {
    unsigned creators;
    unsigned users;
    slm_pool *pool;
} tally;

static void run_racer(const char *name, size_t size, int gate, tally *result)
{
    char byte = 0;
    slm_pool *first = NULL;

    EXPECT(read(gate, &byte, 1) == 0);
    slm_zone *zone = must_create(name, size);
    slm_pool *pool = slm_zone_pool(zone);

    EXPECT(__atomic_compare_exchange_n(&result->pool, &first, pool, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST) ||
           first == pool);
    slm_pool_lock(pool);
    result->creators += (unsigned)slm_zone_get_info(zone)->created;
    result->users++;
    EXPECT(slm_pool_alloc_locked(pool, (size_t)getpagesize()) != NULL);
    slm_pool_unlock(pool);
    _exit(0);
}

static void race(const char *name, size_t size)
{
    tally *result =
        mmap(NULL, sizeof *result, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t racers[RACERS];
    int gate[2];

    EXPECT(pipe(gate) == 0);
    for (int i = 0; i < RACERS; i++) {
        racers[i] = spawn();
        if (racers[i] == 0) {
            close(gate[1]);
            run_racer(name, size, gate[0], result);
        }
    }
    close(gate[0]);
    close(gate[1]);
    for (int i = 0; i < RACERS; i++) {
        expect_success(racers[i]);
    }
    slm_zone *zone = must_open(name, 0);
    slm_pool *pool = slm_zone_pool(zone);

    EXPECT(result->creators == 1 && result->users == RACERS && result->pool == pool);
    EXPECT(slm_pool_capacity(pool) - slm_pool_free_bytes(pool) == RACERS * (size_t)getpagesize());
    slm_zone_close(zone);
    EXPECT(slm_zone_remove(name, NULL) == 0);
    munmap(result, sizeof *result);
}

Test(create, racers_end_with_one_zone)
{
    for (int round = 0; round < 30; round++) {
        race(round % 10 == 0 ? zone_path : zone_name, 4 * ZONE_SIZE);
    }
    cr_assert_eq(count_entries(scratch), 0);
}

Test(create, racers_need_room_for_only_one)
{
    pid_t child = spawn();

    if (child == 0) {
        mount_private_tmpfs("/dev/shm", "size=10m");
        for (int round = 0; round < 10; round++) {
            race(zone_name, 8 << 20);
        }
        _exit(0);
    }
    expect_success(child);
}

Test(create, racers_need_no_proc)
{
    pid_t child = spawn();

    if (child == 0) {
        mount_private_tmpfs("/proc", NULL);
        race(zone_path, 4 * ZONE_SIZE);
        _exit(0);
    }
    expect_success(child);
    cr_assert_eq(count_entries(scratch), 0);
}

/* Returns false if the creator finished first. */
static bool kill_creator_after(unsigned stops)
{
    int status = 0;
    pid_t creator = spawn();

    if (creator == 0) {
        EXPECT(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0 && raise(SIGSTOP) == 0);
        must_create(zone_path, ZONE_SIZE);
        _exit(0);
    }
    for (unsigned stop = 0; waitpid(creator, &status, 0) == creator && WIFSTOPPED(status); stop++) {
        if (stop == stops) {
            kill_and_reap(creator);
            return true;
        }
        ptrace(PTRACE_SYSCALL, creator, NULL, NULL);
    }
    EXPECT(status == 0);
    return false;
}

Test(create, a_creator_killed_at_any_system_call_blocks_nobody)
{
    pid_t child = spawn();

    if (child == 0) {
        unsigned outcomes[2] = {0, 0};

        /* A creator reads every named zone's header, and other suites may have hundreds. */
        unsigned stride =
            mount_private_tmpfs("/dev/shm", NULL) ? 1 : 1 + (unsigned)count_entries("/dev/shm") / 8;

        for (unsigned stops = 0; kill_creator_after(stops); stops += stride) {
            slm_zone *zone = must_create(zone_path, ZONE_SIZE);

            outcomes[slm_zone_get_info(zone)->created]++;
            store_text(slm_zone_pool(zone), "usable");
            expect_sound(slm_zone_pool(zone));
            slm_zone_close(zone);
            EXPECT(slm_zone_remove(zone_path, NULL) == 0 && count_entries(scratch) == 0);
        }
        EXPECT(outcomes[1] > 0 && (outcomes[0] > 0 || stride > 1));
        _exit(0);
    }
    expect_success(child);
}

static int stop_half_way(const slm_attachment *zone, void *context)
{
    (void)context;
    store_text(zone->pool, "the loser's");
    return raise(SIGSTOP);
}

Test(create, a_stopped_creator_is_overtaken_and_joins_the_winner)
{
    int status = 0;
    pid_t slow = spawn();

    if (slow == 0) {
        slm_zone_request request = {.name = zone_path,
                                    .size = ZONE_SIZE,
                                    .create = true,
                                    .kind = SLM_ZONE_POOL,
                                    .init = stop_half_way};
        slm_text quiet = slm_text_in(NULL, 0);
        slm_attachment zone;

        EXPECT(slm_zone_attach(&request, &zone, &quiet) == SLM_ZONE_OK && !zone.created);
        EXPECT(strcmp(slm_pool_root(zone.pool), "the winner's") == 0);
        _exit(0);
    }
    cr_assert(waitpid(slow, &status, WUNTRACED) == slow && WIFSTOPPED(status));
    cr_assert_eq(count_entries(scratch), 0, "half a zone has no name");
    slm_zone *zone = must_create(zone_path, ZONE_SIZE);

    store_text(slm_zone_pool(zone), "the winner's");
    kill(slow, SIGCONT);
    expect_success(slow);
    slm_zone_close(zone);
}

Test(create, the_holes_of_a_copy_are_filled_at_opening)
{
    struct stat facts;

    slm_zone_close(must_create(zone_name, ZONE_SIZE));
    int fd = open(zone_file, O_RDWR);

    cr_assert_eq(
        fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, ZONE_SIZE / 2, ZONE_SIZE / 2), 0);
    cr_assert(fstat(fd, &facts) == 0 && facts.st_blocks * 512 < facts.st_size);
    slm_zone_close(must_open(zone_name, 0));
    cr_assert(fstat(fd, &facts) == 0 && facts.st_blocks * 512 >= facts.st_size);
}

/* V8 scatters its heap over the lowest 64 TiB, and may start a sandbox of 1 TiB there. */
Test(create, a_zone_at_a_path_keeps_clear_of_v8_and_the_sanitizers)
{
    bool has_47_bits = (uint64_t)(uintptr_t)&has_47_bits >> 46 != 0;

    for (int round = 0; round < 32; round++) {
        slm_zone *zone = must_create(zone_path, ZONE_SIZE);
        uint64_t address = slm_zone_get_info(zone)->address;

        cr_assert(!has_47_bits || (address >= 0x420000000000 && address < 0x555500000000));
        cr_assert(address < 0x500000000000 || address >= 0x540000000000);
        slm_zone_close(zone);
        cr_assert_eq(slm_zone_remove(zone_path, NULL), 0);
    }
}
