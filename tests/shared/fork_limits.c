/* Forks that cannot succeed, and what one costs. */
#include "shared/forks.h"

#include "shared/stamp.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <stddef.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

static void refuse_clone(void)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_clone, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EAGAIN),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &filter) == 0);
}

void fork_refused(void)
{
    struct sigaction action;

    refuse_clone();
    EXPECT(fork() == -1 && errno == EAGAIN);
    EXPECT(sigaction(SIGSEGV, NULL, &action) == 0 && action.sa_handler == SIG_DFL);
    use_heap();
}

static int status_of_plain_fork(void)
{
    struct rlimit no_core = {0, 0};

    EXPECT(setrlimit(RLIMIT_CORE, &no_core) == 0);
    pid_t child = fork();

    if (child == 0) {
        _exit(0);
    }
    return wait_for(child);
}

/* The child ends, with a line that says why. */
void fork_without_memory(void)
{
    struct rlimit tight = {1 << 20, RLIM_INFINITY};

    EXPECT(dup2(STDOUT_FILENO, STDERR_FILENO) >= 0 && setrlimit(RLIMIT_DATA, &tight) == 0);
    EXPECT(status_of_plain_fork() == W_EXITCODE(127, 0));
}

static long faults_of(int who)
{
    struct rusage usage;

    EXPECT(getrusage(who, &usage) == 0);
    return usage.ru_minflt + usage.ru_majflt;
}

/* Without huge pages, each page that is copied or set up is one fault. */
void fork_and_count_faults(void)
{
    const char *setting = getenv("OWN_BYTES");

    EXPECT(setting != NULL && prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L) == 0);
    void *block = stamp_alloc(strtoul(setting, NULL, 10) + 1, 0);
    long before = faults_of(RUSAGE_SELF) + faults_of(RUSAGE_CHILDREN);
    pid_t child = fork();

    if (child == 0) {
        _exit(!stamp_intact(block, 1, 0));
    }
    expect_clean_exit(child);
    printf("%ld\n", faults_of(RUSAGE_SELF) + faults_of(RUSAGE_CHILDREN) - before);
    free(block);
}
