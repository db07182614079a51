/* Holders of a zone's lock whose pid misleads. Usage: deaths [SCENARIO [overlay]]; all of them by
 * default. With a second argument, named zones lie on an overlayfs. */
#include "pool/lock.h"
#include "support/libc.h"
#include "support/random.h"
#include "zone/fixture.h"
#include "zone/header.h"
#include "zone/zone.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>

/* Counted in the waiter's own naps, so a busy machine does not eat into it. */
#define TAKEOVER_MS 100U
/* Above every pid, so it stands for some other pid namespace. */
#define FOREIGN_MARK ((slm_token)1 << (SLM_WORD_BITS - 2))
#define NOBODY       65534

static bool on_overlay;
static slm_zone *zone;
static slm_pool *pool;

static void create(const char *name)
{
    zone = must_create(name, ZONE_SIZE);
    pool = slm_zone_pool(zone);
}

/* Opens the zone anew, as if the kernel had given this process that token. */
static void become(slm_token token)
{
    slm_zone_close(zone);
    *slm_own_token = token;
    zone = must_open(zone_name, 0);
}

static void become_foreign(void)
{
    become(slm_lock_token() | FOREIGN_MARK);
}

static void stay(void)
{
    for (;;) {
        pause();
    }
}

/* Takes the lock and leaves the pool in need of repair. */
static void seize(void)
{
    slm_pool_lock(pool);
    __atomic_fetch_add(&pool->free_pages, 1, __ATOMIC_SEQ_CST);
}

static void await_seizure(void)
{
    for (unsigned naps = 0; SLM_LOAD(pool->free_pages) <= slm_pool_page_count(pool); naps++) {
        EXPECT_MSG(naps < 60000, "the holder never took the lock");
        usleep(1000);
    }
}

static pid_t start_holder(void (*prepare)(void), void (*then)(void))
{
    pid_t holder = spawn();

    if (holder == 0) {
        if (prepare != NULL) {
            prepare();
        }
        seize();
        then();
        stay();
    }
    await_seizure();
    return holder;
}

static void expect_no_robbery(void)
{
    EXPECT(slm_pool_lock_within(pool, TAKEOVER_MS) == ETIMEDOUT);
}

static void expect_takeover_within(unsigned patience_ms)
{
    size_t before = pool->recoveries;

    EXPECT(slm_pool_lock_within(pool, patience_ms) == EOWNERDEAD);
    expect_sound(pool);
    EXPECT(pool->recoveries == before + 1);
    slm_pool_unlock(pool);
    EXPECT(slm_pool_lock(pool) == 0);
    slm_pool_unlock(pool);
}

static void expect_takeover(void)
{
    /* There a kernel thread ends the dead one's lock, whenever it gets to run. */
    expect_takeover_within(on_overlay ? 60000 : TAKEOVER_MS);
}

/* The dead holder is left a zombie until it has been succeeded. */
static void expect_safe_until_killed(pid_t holder)
{
    siginfo_t info;

    EXPECT(kill(holder, SIGSTOP) == 0);
    expect_no_robbery();
    EXPECT(kill(holder, SIGKILL) == 0 &&
           waitid(P_PID, (id_t)holder, &info, WEXITED | WNOWAIT) == 0);
    expect_takeover();
    kill_and_reap(holder);
}

/* Its pid there is 1, which here belongs to a process that lives. */
static void holder_in_another_pid_namespace(void)
{
    create(zone_name);
    if (!enter_namespaces(CLONE_NEWPID)) {
        expect_safe_until_killed(start_holder(become_foreign, stay));
        return;
    }
    pid_t holder = start_holder(NULL, stay);

    EXPECT(slm_process_life(pool->lock) == SLM_LIFE_UNKNOWN);
    expect_safe_until_killed(holder);
}

static void exec_sleep(void)
{
    execlp("sleep", "sleep", "600", (char *)NULL);
}

static void holder_execs(void)
{
    const char *names[] = {zone_name, zone_path, NULL, zone_name};

    for (size_t i = 0; i < SLM_COUNT(names); i++) {
        create(names[i]);
        if (i == SLM_COUNT(names) - 1) {
            EXPECT(slm_zone_remove(zone_name, NULL) == 0);
        }
        pid_t holder = start_holder(NULL, exec_sleep);

        expect_takeover_within(60000);
        EXPECT(waitpid(holder, NULL, WNOHANG) == 0);
        kill_and_reap(holder);
        slm_zone_close(zone);
    }
}

/* The child lives until the scenario ends, and with it this pipe. */
static int lifeline[2];

static void leave_a_child(void)
{
    char byte = 0;

    become_foreign();
    if (fork() == 0) {
        close(lifeline[1]);
        _exit((int)read(lifeline[0], &byte, 1));
    }
}

static void holder_leaves_a_child(void)
{
    EXPECT(pipe(lifeline) == 0);
    create(zone_name);
    expect_safe_until_killed(start_holder(leave_a_child, stay));
}

static void close_descriptors(void)
{
    become_foreign();
    closefrom(STDERR_FILENO + 1);
}

static void holder_has_closed_all_descriptors(void)
{
    create(zone_name);
    closefrom(STDERR_FILENO + 1);
    expect_safe_until_killed(start_holder(close_descriptors, stay));
}

/* As the first release is on overlayfs once it has closed its descriptors: no lock shows it. */
static void lose_all_locks(void)
{
    slm_zone_request request = {.name = zone_name};
    slm_text quiet = slm_text_in(NULL, 0);
    slm_attachment again;

    if (on_overlay) {
        slm_zone_close(zone);
        EXPECT(slm_zone_attach(&request, &again, &quiet) == SLM_ZONE_OK);
    }
    closefrom(STDERR_FILENO + 1);
}

static void holder_of_the_first_release(void)
{
    create(zone_name);
    pid_t holder = start_holder(lose_all_locks, stay);

    become(slm_lock_token());
    expect_safe_until_killed(holder);
}

/* No way leads to the file any more, so the pid has to decide. */
static void anonymous_zone_without_its_descriptor(void)
{
    create(NULL);
    closefrom(STDERR_FILENO + 1);
    expect_safe_until_killed(start_holder(NULL, stay));
}

/* No fork handler runs, so the child locks its byte at its first lock. */
static void holder_from_a_raw_fork(void)
{
    create(zone_name);
    pid_t holder = _Fork();

    if (holder == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        seize();
        EXPECT(raise(SIGSTOP) == 0);
        exec_sleep();
    }
    EXPECT(waitpid(holder, NULL, WUNTRACED) == holder);
    expect_no_robbery();
    kill(holder, SIGCONT);
    expect_takeover_within(60000);
    kill_and_reap(holder);
}

/* With no descriptor to be had, the pid has to decide. */
static void holder_without_a_byte_lock(void)
{
    struct rlimit files;

    create(zone_name);
    EXPECT(getrlimit(RLIMIT_NOFILE, &files) == 0);
    EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, files.rlim_max}) == 0);
    pid_t holder = start_holder(NULL, stay);

    EXPECT(setrlimit(RLIMIT_NOFILE, &files) == 0);
    expect_safe_until_killed(holder);
}

static void *wait_in_vain(void *unused)
{
    expect_no_robbery();
    return unused;
}

static void holder_is_another_thread(void)
{
    pthread_t waiter;

    create(zone_name);
    slm_pool_lock(pool);
    EXPECT(pthread_create(&waiter, NULL, wait_in_vain, NULL) == 0);
    EXPECT(pthread_join(waiter, NULL) == 0);
}

static void close_zone(void)
{
    slm_zone_close(zone);
}

static void holder_closes_the_zone(void)
{
    create(zone_name);
    pid_t holder = start_holder(NULL, close_zone);

    expect_takeover_within(60000);
    kill_and_reap(holder);
}

static slm_token borrowed;

static void borrow_token(void)
{
    become(borrowed);
}

/* The dead holder had the pid of a process that lives and has never heard of the zone. */
static void pid_goes_to_a_stranger(void)
{
    create(zone_name);
    borrowed = slm_lock_token() - (slm_token)getpid() + (slm_token)getppid();
    EXPECT(slm_process_life(borrowed) == SLM_ALIVE);
    expect_safe_until_killed(start_holder(borrow_token, stay));
}

static void pid_goes_to_the_next_caller(void)
{
    create(zone_name);
    borrowed = slm_lock_token() | FOREIGN_MARK;
    kill_and_reap(start_holder(borrow_token, stay));
    pid_t heir = spawn();

    if (heir == 0) {
        borrow_token();
        expect_takeover();
        _exit(0);
    }
    expect_success(heir);
}

/* As nginx's workers do. It can no longer open the file, and must ask all the same. */
static void waiter_has_dropped_its_privileges(void)
{
    create(zone_name);
    pid_t holder = start_holder(become_foreign, stay);

    EXPECT(chmod(zone_file, 0) == 0);
    for (int dead = 0; dead < 2; dead++) {
        pid_t waiter = spawn();

        if (waiter == 0) {
            EXPECT(geteuid() != 0 || setuid(NOBODY) == 0 || errno == EINVAL);
            (dead ? expect_takeover : expect_no_robbery)();
            _exit(0);
        }
        expect_success(waiter);
        if (!dead) {
            kill_and_reap(holder);
        }
    }
}

/* A copy is all that a reboot leaves: the bytes, and no byte lock. The holder's pid even lives. */
static void reboot(void)
{
    create(zone_name);
    store_text(pool, "from before");
    slm_pool_lock(pool);
    pool->lock = slm_lock_token() - (slm_token)getpid() + (slm_token)getppid();
    pool->wait = 3;
    pool->free_pages++;
    contents disk = read_file(zone_file);

    write_file(zone_path, disk.bytes, disk.size);
    free(disk.bytes);
    slm_zone_close(zone);
    zone = must_open(zone_path, 0);
    EXPECT(pool->wait == 0);
    expect_takeover();
    EXPECT(strcmp(slm_pool_root(pool), "from before") == 0);
}

static void more_processes_than_the_table_holds(void)
{
    static pid_t idlers[SLM_PROCESS_TABLE_SLOTS];
    char byte = 0;

    create(zone_name);
    EXPECT(pipe(lifeline) == 0);
    for (size_t i = 0; i < SLM_COUNT(idlers); i++) {
        idlers[i] = spawn();
        if (idlers[i] == 0) {
            EXPECT(write(lifeline[1], &byte, 1) == 1);
            stay();
        }
        EXPECT(read(lifeline[0], &byte, 1) == 1);
    }
    expect_safe_until_killed(start_holder(NULL, stay));
    for (size_t i = 0; i < SLM_COUNT(idlers); i++) {
        kill_and_reap(idlers[i]);
    }
    /* Only the process table can tell about this one, so the dead must have made room. */
    expect_safe_until_killed(start_holder(become_foreign, stay));
}

static void *open_and_close(void *stop)
{
    while (!SLM_LOAD(*(bool *)stop)) {
        slm_zone_close(must_create(NULL, 2 * (size_t)getpagesize()));
    }
    return NULL;
}

static void forks_while_zones_are_opened(void)
{
    pthread_t opener;
    bool stop = false;

    create(zone_name);
    EXPECT(pthread_create(&opener, NULL, open_and_close, &stop) == 0);
    for (int round = 0; round < 100; round++) {
        kill_and_reap(start_holder(NULL, stay));
        expect_takeover();
    }
    SLM_STORE(stop, true);
    EXPECT(pthread_join(opener, NULL) == 0);
}

/* Each slot's workers all get one token, as the first processes of restarted containers can. */
static pid_t start_worker(slm_token slot)
{
    pid_t worker = spawn();

    if (worker == 0) {
        become(FOREIGN_MARK + slot + 1);
        for (volatile pid_t *inside = slm_pool_root(pool);;) {
            EXPECT(slm_pool_lock(pool) == EOWNERDEAD || *inside == 0);
            *inside = getpid();
            expect_sound(pool);
            EXPECT(*inside == getpid());
            *inside = 0;
            slm_pool_unlock(pool);
        }
    }
    return worker;
}

static void random_kills_across_namespaces(void)
{
    pid_t workers[3];
    uint64_t seed = 1;

    create(zone_name);
    slm_pool_set_root(pool, slm_pool_calloc(pool, 1, sizeof(pid_t)));
    for (size_t i = 0; i < SLM_COUNT(workers); i++) {
        workers[i] = start_worker(i);
    }
    for (int kills = 0; kills < 200 || SLM_LOAD(pool->recoveries) < 20; kills++) {
        size_t victim = random_below(&seed, SLM_COUNT(workers));
        int status = 0;

        usleep((useconds_t)random_below(&seed, 4000));
        EXPECT(kills < 5000 && kill(workers[victim], SIGKILL) == 0);
        EXPECT(waitpid(workers[victim], &status, 0) > 0 && WIFSIGNALED(status));
        workers[victim] = start_worker(victim);
    }
    for (size_t i = 0; i < SLM_COUNT(workers); i++) {
        kill_and_reap(workers[i]);
    }
    EXPECT(slm_pool_lock_within(pool, TAKEOVER_MS) != ETIMEDOUT);
    expect_sound(pool);
}

/* clang-format off */
#define SCENARIO(name) {#name, name}
/* clang-format on */

static const struct {
    const char *name;
    void (*run)(void);
} scenarios[] = {
    SCENARIO(holder_in_another_pid_namespace),
    SCENARIO(holder_execs),
    SCENARIO(holder_leaves_a_child),
    SCENARIO(holder_has_closed_all_descriptors),
    SCENARIO(holder_of_the_first_release),
    SCENARIO(anonymous_zone_without_its_descriptor),
    SCENARIO(holder_from_a_raw_fork),
    SCENARIO(holder_without_a_byte_lock),
    SCENARIO(holder_is_another_thread),
    SCENARIO(holder_closes_the_zone),
    SCENARIO(pid_goes_to_a_stranger),
    SCENARIO(pid_goes_to_the_next_caller),
    SCENARIO(waiter_has_dropped_its_privileges),
    SCENARIO(reboot),
    SCENARIO(more_processes_than_the_table_holds),
    SCENARIO(forks_while_zones_are_opened),
    SCENARIO(random_kills_across_namespaces),
};

int main(int argc, char **argv)
{
    size_t ran = 0;

    for (size_t i = 0; i < SLM_COUNT(scenarios); i++) {
        int status = 0;

        if (argc > 1 && strcmp(argv[1], scenarios[i].name) != 0) {
            continue;
        }
        fixture_begin();
        if (spawn() == 0) {
            on_overlay = argc > 2 && mount_private_overlay(NULL);
            scenarios[i].run();
            _exit(0);
        }
        wait(&status);
        fixture_end();
        EXPECT_MSG(status == 0, "%s: status %#x", scenarios[i].name, (unsigned)status);
        ran++;
    }
    EXPECT_MSG(ran > 0, "no such scenario");
    return 0;
}
