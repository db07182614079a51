#include "os/process.h"
#include "pool/fixture.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/syscall.h>

static slm_token token_of(pid_t pid)
{
    return slm_process_token() - (slm_token)getpid() + (slm_token)pid;
}

static void await(pid_t child, int options)
{
    siginfo_t info;

    EXPECT(waitid(P_PID, (id_t)child, &info, options) == 0);
}

static void follow_a_life(void)
{
    pid_t child = fixture_fork();

    if (child == 0) {
        /* Its name looks like the state of a zombie in /proc. */
        prctl(PR_SET_NAME, "x) Z 1 1");
        _exit(raise(SIGSTOP));
    }
    await(child, WSTOPPED);
    cr_assert_eq(slm_process_life(token_of(child)), SLM_ALIVE);
    cr_assert_eq(kill(child, SIGKILL), 0);
    await(child, WEXITED | WNOWAIT);
    cr_assert_eq(slm_process_life(token_of(child)), SLM_DEAD);
    await(child, WEXITED);
    errno = EDOM;
    cr_assert(slm_process_life(token_of(child)) == SLM_DEAD && errno == EDOM);
}

static void *stop_after_leader(void *unused)
{
    int fd = open("/proc/self/stat", O_RDONLY);
    char status[64] = "";

    (void)unused;
    while (strstr(status, ") Z") == NULL) {
        EXPECT(usleep(200) == 0 && pread(fd, status, sizeof status - 1, 0) > 0);
    }
    _exit(raise(SIGSTOP));
}

/* Such a process shows as a zombie, though one of its threads may hold a lock. */
static void outlive_the_first_thread(void)
{
    pid_t child = fixture_fork();

    if (child == 0) {
        pthread_t other;

        EXPECT(pthread_create(&other, NULL, stop_after_leader, NULL) == 0);
        syscall(SYS_exit, 0);
    }
    await(child, WSTOPPED);
    cr_assert_eq(slm_process_life(token_of(child)), SLM_ALIVE);
    cr_assert_eq(kill(child, SIGKILL), 0);
    await(child, WEXITED);
}

static void deny_pidfd_open(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_pidfd_open, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | ENOSYS),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW)};
    struct sock_fprog filter = {SLM_COUNT(steps), steps};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0);
}

Test(process, lives_while_stopped_and_is_dead_before_it_is_reaped)
{
    cr_assert_eq(slm_process_life(slm_process_token()), SLM_ALIVE);
    follow_a_life();
}

Test(process, on_a_real_kernel_lives_as_long_as_any_of_its_threads)
{
    outlive_the_first_thread();
}

Test(process, is_judged_alike_on_a_real_kernel_without_pidfd_open)
{
    deny_pidfd_open();
    follow_a_life();
    outlive_the_first_thread();
}

Test(process, a_foreign_or_empty_token_is_unknown)
{
    cr_assert_eq(slm_process_life(slm_process_token() ^ ~(UINTPTR_MAX >> 1)), SLM_LIFE_UNKNOWN);
    cr_assert_eq(slm_process_life(token_of(0)), SLM_LIFE_UNKNOWN);
}
