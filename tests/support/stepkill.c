#include "support/stepkill.h"

#include "support/expect.h"
#include "support/libc.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/user.h>
#include <sys/wait.h>

#if defined(__x86_64__)
#define COUNTER_REGISTER offsetof(struct user, regs.rip)
#elif defined(__i386__)
#define COUNTER_REGISTER offsetof(struct user, regs.eip)
#endif
#define TRAP 0xcc /* int3 */

#define MOST_INSTRUCTIONS 1000000U /* a call that needs more is taken to hang */

typedef struct victim {
    pid_t pid;
    size_t instructions;
    bool finished;
    cpu_set_t callers_cpus;
} victim;

typedef struct landmark {
    void *position;
    size_t instructions; /* that lie before it */
} landmark;

#define PATCH_SIZE 1024U

/* A part of the memory, as it was after that many instructions. */
typedef struct patch {
    struct patch *next;
    size_t instructions;
    size_t offset;
    size_t size;
    unsigned char bytes[PATCH_SIZE];
} patch;

static int wait_for(pid_t pid)
{
    int status = 0;

    while (waitpid(pid, &status, 0) != pid) {
        EXPECT(errno == EINTR);
    }
    return status;
}

/* SIGSTOP marks both ends of the call. The bare system call keeps libc's share of the steps low. */
static void play_victim(const stepkill_plan *plan)
{
    pid_t self = getpid();

    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (plan->warm_up != NULL) {
        plan->warm_up(plan->context);
    }
    EXPECT_MSG(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0, "ptrace: %s", strerror(errno));
    syscall(SYS_tgkill, self, self, SIGSTOP);
    plan->act(plan->context);
    syscall(SYS_tgkill, self, self, SIGSTOP);
    _exit(1);
}

/* Tracer and victim take turns, which is several times cheaper on one processor. */
static void stay_on_this_cpu(cpu_set_t *before)
{
    int cpu = sched_getcpu();
    cpu_set_t one;

    EXPECT(cpu >= 0 && sched_getaffinity(0, sizeof *before, before) == 0);
    CPU_ZERO(&one);
    CPU_SET((size_t)cpu, &one);
    sched_setaffinity(0, sizeof one, &one);
}

static victim start_victim(const stepkill_plan *plan)
{
    victim started = {0};

    if (plan->prepare != NULL) {
        plan->prepare(plan->context);
    }
    stay_on_this_cpu(&started.callers_cpus);
    started.pid = fork();
    EXPECT(started.pid >= 0);
    if (started.pid == 0) {
        play_victim(plan);
    }
    int status = wait_for(started.pid);

    EXPECT_MSG(WIFSTOPPED(status) && WSTOPSIG(status) == SIGSTOP, "status %#x", (unsigned)status);
    return started;
}

/* Runs the victim to its next trap or to the call's end. Signals of its own are passed on. */
static void resume(victim *resumed, PTRACE_REQUEST how)
{
    int signal = 0;

    do {
        EXPECT(ptrace(how, resumed->pid, NULL, (void *)(intptr_t)signal) == 0);
        int status = wait_for(resumed->pid);

        EXPECT_MSG(WIFSTOPPED(status), "the victim ended with status %#x after %zu instructions",
                   (unsigned)status, resumed->instructions);
        signal = WSTOPSIG(status);
    } while (signal != SIGTRAP && signal != SIGSTOP);
    resumed->finished = signal == SIGSTOP;
}

static void step(victim *stepped)
{
    resume(stepped, PTRACE_SINGLESTEP);
    stepped->instructions++;
    EXPECT(stepped->instructions < MOST_INSTRUCTIONS);
}

/* Where the victim stands, or NULL on a machine for which we have no breakpoint. */
static void *position_of(const victim *stopped)
{
#ifdef COUNTER_REGISTER
    return (void *)ptrace(PTRACE_PEEKUSER, stopped->pid, COUNTER_REGISTER, NULL);
#else
    (void)stopped;
    return NULL;
#endif
}

/* Runs at full speed to a place where an earlier victim has been. False if this one went
 * another way. */
static bool run_to(victim *runner, const landmark *goal)
{
#ifdef COUNTER_REGISTER
    if (goal->position != NULL) {
        long code = ptrace(PTRACE_PEEKTEXT, runner->pid, goal->position, NULL);

        if (ptrace(PTRACE_POKETEXT, runner->pid, goal->position, (code & ~0xffL) | TRAP) != 0) {
            return false;
        }
        resume(runner, PTRACE_CONT);
        EXPECT(ptrace(PTRACE_POKETEXT, runner->pid, goal->position, code) == 0);
        EXPECT(ptrace(PTRACE_POKEUSER, runner->pid, COUNTER_REGISTER, goal->position) == 0);
    }
#endif
    runner->instructions = goal->instructions;
    return !runner->finished;
}

static void kill_victim(const victim *killed)
{
    EXPECT(kill(killed->pid, SIGKILL) == 0);
    int status = wait_for(killed->pid);

    EXPECT(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
    sched_setaffinity(0, sizeof killed->callers_cpus, &killed->callers_cpus);
}

static bool is_new(void *const *trail, size_t index)
{
    for (size_t i = 0; i < index; i++) {
        if (trail[i] == trail[index]) {
            return false;
        }
    }
    return index > 0;
}

/* A step costs tens of microseconds. So a victim runs to the latest instruction that its
 * forerunners reached for the first time, and is stepped only from there. */
size_t stepkill_everywhere(const stepkill_plan *plan)
{
    void **trail = calloc(MOST_INSTRUCTIONS, sizeof *trail);
    landmark latest = {NULL, 0};
    size_t kills = 0;

    EXPECT(trail != NULL);
    for (bool finished = false; !finished; kills++) {
        victim doomed = start_victim(plan);

        if (!run_to(&doomed, &latest)) {
            kill_victim(&doomed);
            plan->verify(plan->context, kills, doomed.finished);
            doomed = start_victim(plan);
        }
        while (doomed.instructions < kills && !doomed.finished) {
            step(&doomed);
        }
        trail[kills] = position_of(&doomed);
        if (is_new(trail, kills)) {
            latest = (landmark){trail[kills], kills};
        }
        finished = doomed.finished;
        kill_victim(&doomed);
        plan->verify(plan->context, doomed.instructions, finished);
    }
    free(trail);
    return kills;
}

static unsigned char *copy_of(const void *memory, size_t size)
{
    unsigned char *copy = malloc(size);

    EXPECT(copy != NULL);
    return memcpy(copy, memory, size);
}

/* Appends a patch for each part that differs from `seen`, and returns the list's new end. Whole
 * images would make the caller large, and so each of its forks slow. */
static patch **record_changes(patch **end, unsigned char *seen, const unsigned char *memory,
                              size_t size, size_t instructions)
{
    if (memcmp(seen, memory, size) == 0) {
        return end;
    }
    for (size_t offset = 0; offset < size; offset += PATCH_SIZE) {
        size_t length = size - offset < PATCH_SIZE ? size - offset : PATCH_SIZE;

        if (memcmp(seen + offset, memory + offset, length) != 0) {
            *end = malloc(sizeof **end);
            EXPECT(*end != NULL);
            **end = (patch){.instructions = instructions, .offset = offset, .size = length};
            memcpy((*end)->bytes, memcpy(seen + offset, memory + offset, length), length);
            end = &(*end)->next;
        }
    }
    return end;
}

/* Applies and frees the patches of one instruction, and returns the rest. */
static patch *apply_changes(patch *changes, unsigned char *state, size_t instructions)
{
    while (changes != NULL && changes->instructions == instructions) {
        patch *applied = changes;

        memcpy(state + applied->offset, applied->bytes, applied->size);
        changes = applied->next;
        free(applied);
    }
    return changes;
}

size_t stepkill_every_state(const stepkill_plan *plan, void *memory, size_t size)
{
    victim doomed = start_victim(plan);
    unsigned char *state = copy_of(memory, size);
    unsigned char *seen = copy_of(memory, size);
    patch *changes = NULL;
    size_t states = 0;

    for (patch **end = &changes; !doomed.finished;) {
        step(&doomed);
        end = record_changes(end, seen, memory, size, doomed.instructions);
    }
    kill_victim(&doomed);
    do {
        size_t instructions = states++ == 0 ? 0 : changes->instructions;

        changes = apply_changes(changes, state, instructions);
        memcpy(memory, state, size);
        plan->verify(plan->context, instructions, changes == NULL);
    } while (changes != NULL);
    free(seen);
    free(state);
    return states;
}
