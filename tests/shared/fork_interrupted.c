/* fork in a signal handler. Each child returns from the handler, finishes the call that the signal
 * interrupted, and then checks its heap. */
#include "shared/forks.h"

#include "shared/stamp.h"
#include "support/random.h"
#include "support/soak.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <slabmalloc.h>
#include <spawn.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <ucontext.h>

#define LONG_RUN ((size_t)80 << 10)
#define SLOTS    32

static volatile sig_atomic_t is_child;
static volatile sig_atomic_t forks;

static void end_if_child(void)
{
    if (is_child) {
        EXPECT(!heap_is_shared());
        expect_sound_heap();
        free(stamp_alloc(100, 0));
        free(stamp_alloc(LONG_RUN, 0));
        expect_sound_heap();
        _exit(0);
    }
}

/* A size whose bitmap lies in the data, which a child has no copy of. */
static size_t lent_size(void)
{
    return getenv("SLABMALLOC_CLASSES") != NULL ? 48 : 24;
}

/* Another process of the arena: it frees each block that it is sent, and answers NULL with two of
 * its own. */
void trade_blocks(void)
{
    void *block = NULL;

    while (read(STDIN_FILENO, &block, sizeof block) == sizeof block) {
        if (block == NULL) {
            void *own[] = {stamp_alloc(lent_size(), 3), stamp_alloc(LONG_RUN, 3)};

            EXPECT(write(STDOUT_FILENO, own, sizeof own) == sizeof own);
        }
        free(block);
    }
}

typedef struct partner {
    pid_t pid;
    int to;
    int from;
} partner;

static partner start_partner(void)
{
    char scenario[] = "trade";
    char *arguments[] = {own_path, scenario, NULL};
    posix_spawn_file_actions_t actions;
    int to[2];
    int from[2];
    pid_t pid = 0;

    EXPECT(pipe2(to, O_CLOEXEC) == 0 && pipe2(from, O_CLOEXEC) == 0);
    EXPECT(posix_spawn_file_actions_init(&actions) == 0);
    EXPECT(posix_spawn_file_actions_adddup2(&actions, to[0], STDIN_FILENO) == 0);
    EXPECT(posix_spawn_file_actions_adddup2(&actions, from[1], STDOUT_FILENO) == 0);
    EXPECT(posix_spawn(&pid, own_path, &actions, NULL, arguments, environ) == 0);
    posix_spawn_file_actions_destroy(&actions);
    EXPECT(close(to[0]) == 0 && close(from[1]) == 0);
    return (partner){pid, to[1], from[0]};
}

static void stop_partner(partner other)
{
    EXPECT(close(other.to) == 0 && close(other.from) == 0);
    expect_clean_exit(other.pid);
}

#if defined(__x86_64__) || defined(__i386__)

#define TRAP_FLAG 0x100
#ifdef __x86_64__
#define REG_PC REG_RIP
#else
#define REG_PC REG_EIP
#endif

static volatile sig_atomic_t stepping;
static int turns[2]; /* a pipe, with a byte for each child that may go on */
static greg_t visited[1 << 14];
static size_t stride = 23;

/* The soak forks at each instruction that is new to the run, and the usual test at some. */
static bool is_place_to_fork(greg_t place)
{
    static size_t places;
    greg_t *slot = &visited[(size_t)place % (sizeof visited / sizeof *visited)];
    bool is_new = *slot != place;

    *slot = place;
    return is_new && places++ % soak_rounds(stride, 1) == 0;
}

/* The child goes on only when the parent has finished the call, and overwritten what it could. */
static void on_step(int signal, siginfo_t *info, void *context)
{
    greg_t *registers = ((ucontext_t *)context)->uc_mcontext.gregs;
    int saved = errno;
    char byte = 0;

    (void)signal;
    (void)info;
    if (stepping && is_place_to_fork(registers[REG_PC])) {
        pid_t child = fork();

        EXPECT(child >= 0);
        forks++;
        if (child == 0) {
            is_child = true;
            stepping = false;
            EXPECT(close(turns[1]) == 0 && read(turns[0], &byte, 1) == 1);
        }
    }
    registers[REG_EFL] =
        stepping ? registers[REG_EFL] | TRAP_FLAG : registers[REG_EFL] & ~TRAP_FLAG;
    errno = saved;
}

static void start_stepping(void)
{
    stepping = true;
    raise(SIGTRAP);
}

static void release_children(void)
{
    static int released;
    int status = 0;

    end_if_child();
    use_heap();
    for (; released < forks; released++) {
        EXPECT(write(turns[1], "", 1) == 1 && wait(&status) > 0);
        EXPECT_MSG(status == 0, "a child ended with status %#x", (unsigned)status);
    }
    slm_heap_flush();
}

#define STEP_THROUGH(call)                                                                         \
    do {                                                                                           \
        start_stepping();                                                                          \
        call;                                                                                      \
        stepping = false;                                                                          \
    } while (0)

static void *volatile block;

static void step_through_life_of_block(size_t size)
{
    STEP_THROUGH(block = calloc(1, size));
    EXPECT(block != NULL && *(char *)block == 0);
    EXPECT(memcmp(block, (char *)block + 1, size - 1) == 0);
    stamp_write(block, size, 4);
    release_children();
    STEP_THROUGH(block = realloc(block, size + size / 2));
    EXPECT(block != NULL && stamp_intact(block, size, 4));
    release_children();
    STEP_THROUGH(free(block));
    release_children();
}

/* Other processes' blocks take the same code another way. */
static void borrow(partner other, void *blocks[2])
{
    void *none = NULL;

    EXPECT(write(other.to, &none, sizeof none) == sizeof none);
    EXPECT(read(other.from, blocks, 2 * sizeof none) == 2 * sizeof none);
    memset(visited, 0, sizeof visited);
}

static void step_through_foreign_blocks(void)
{
    partner other = start_partner();
    void *blocks[2] = {NULL};

    borrow(other, blocks);
    for (size_t i = 0; i < 2; i++) {
        STEP_THROUGH(free(blocks[i]));
        release_children();
    }
    borrow(other, blocks);
    STEP_THROUGH(block = realloc(blocks[1], 2 * LONG_RUN));
    EXPECT(block != NULL && malloc_usable_size(block) >= 2 * LONG_RUN);
    release_children();
    free(block);
    stop_partner(other);
}

static void prepare_stepping(void)
{
    struct sigaction action = {.sa_sigaction = on_step, .sa_flags = SA_SIGINFO};

    EXPECT(sigaction(SIGTRAP, &action, NULL) == 0);
    free(realloc(calloc(1, 1), 2)); /* so that the loader's binding is not stepped through */
    malloc_trim(0);
    EXPECT(pipe2(turns, O_CLOEXEC) == 0);
}

/* The child sees its parent's free in the other process's bitmap, and must not take it for one of
 * its own. */
void fork_in_the_free_of_a_foreign_chunk(void)
{
    void *blocks[2] = {NULL};

    prepare_stepping();
    partner other = start_partner();

    stride = 5;
    borrow(other, blocks);
    STEP_THROUGH(free(blocks[0]));
    release_children();
    stop_partner(other);
    EXPECT(forks > 20);
}

void fork_at_each_instruction(void)
{
    prepare_stepping();
    step_through_life_of_block(LONG_RUN);
    step_through_life_of_block(24);
    step_through_life_of_block(9000);
    STEP_THROUGH(malloc_trim(0));
    release_children();
    if (heap_is_shared()) {
        step_through_foreign_blocks();
    }
    EXPECT(forks > 50);
}

#else

void fork_at_each_instruction(void)
{
    EXPECT_MSG(false, "this processor has no trap flag");
}

void fork_in_the_free_of_a_foreign_chunk(void)
{
    fork_at_each_instruction();
}

#endif

static void set_timer(suseconds_t microseconds)
{
    struct itimerval timer = {.it_value = {.tv_usec = microseconds}};

    EXPECT(setitimer(ITIMER_REAL, &timer, NULL) == 0);
}

static void on_timer(int signal)
{
    int saved = errno;
    pid_t child = fork();

    (void)signal;
    is_child = child == 0;
    if (child != 0) {
        expect_clean_exit(child);
        set_timer(100 + ++forks * 37 % 200);
    }
    errno = saved;
}

/* A child must not send what its parent will. */
static void give_away(const partner *other, void *given)
{
    sigset_t timer;

    sigemptyset(&timer);
    sigaddset(&timer, SIGALRM);
    sigprocmask(SIG_BLOCK, &timer, NULL);
    EXPECT(is_child || write(other->to, &given, sizeof given) == sizeof given);
    sigprocmask(SIG_UNBLOCK, &timer, NULL);
}

static void use_stdio(void)
{
    FILE *file = fopen("/dev/null", "we");

    EXPECT(file != NULL && fputs("text", file) >= 0 && fflush(NULL) == 0 && fclose(file) == 0);
}

/* The signal lands inside a fork here. Neither side can tell whose child this one is. */
static void fork_plainly(void)
{
    pid_t child = fork();

    if (child == 0) {
        _exit(0);
    }
    EXPECT(child > 0);
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) {
    }
}

/* Only a block's start, so that the time goes to the heap. */
static size_t stamped(size_t size)
{
    return size < 64 ? size : 64;
}

static void work_under_a_timer(bool with_libc)
{
    struct sigaction action = {.sa_handler = on_timer, .sa_flags = SA_RESTART};
    bool shared = heap_is_shared();
    partner other = shared ? start_partner() : (partner){0};
    static void *blocks[SLOTS];
    size_t sizes[SLOTS] = {0};
    uint64_t seed = 1;

    EXPECT(sigaction(SIGALRM, &action, NULL) == 0);
    set_timer(100);
    for (size_t round = 1; (size_t)forks < soak_rounds(60, 3000); round++) {
        size_t i = random_below(&seed, SLOTS);

        EXPECT(blocks[i] == NULL || stamp_intact(blocks[i], stamped(sizes[i]), i));
        free(blocks[i]);
        sizes[i] = 1 + random_size(&seed, 17);
        blocks[i] = malloc(sizes[i]);
        EXPECT(blocks[i] != NULL);
        stamp_write(blocks[i], stamped(sizes[i]), i);
        if (round % 8 == 0) {
            slm_heap_flush();
        }
        if (shared && round % 16 == 0) {
            give_away(&other, stamp_alloc(1500, 0));
        }
        if (with_libc && round % 32 == 0) {
            use_stdio();
        }
        if (with_libc && forks % 8 == 7) {
            fork_plainly();
        }
        end_if_child();
    }
    signal(SIGALRM, SIG_IGN);
    end_if_child();
    if (shared) {
        stop_partner(other);
    }
}

void fork_from_a_timer(void)
{
    work_under_a_timer(true);
}

static void *allocate_once(void *unused)
{
    free(stamp_alloc(100, 0));
    return unused;
}

/* The heap takes its locks from then on. So does glibc, whose own fork can then hang in stdio. */
void fork_from_a_timer_after_threads(void)
{
    pthread_t thread;

    EXPECT(pthread_create(&thread, NULL, allocate_once, NULL) == 0);
    EXPECT(pthread_join(thread, NULL) == 0);
    work_under_a_timer(false);
}
