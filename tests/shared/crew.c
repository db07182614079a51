#include "shared/crew.h"

#include "heap/observe/inspect.h"
#include "heap/shared/visit.h"
#include "support/hang.h"
#include "zone/file.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define PATIENCE_MS 600000 /* for a lock whose holder must wait its turn on a busy machine */

static char name[64];

void arena_plan(size_t size)
{
    struct timespec now;
    char text[32];

    arena_remove();
    clock_gettime(CLOCK_REALTIME, &now);
    snprintf(name, sizeof name, "test-shared-%d-%ld", (int)getpid(), now.tv_nsec);
    snprintf(text, sizeof text, "%zu", size);
    cr_assert(setenv("SLABMALLOC_SHARED", name, 1) == 0 && setenv("SLABMALLOC_SIZE", text, 1) == 0);
}

const char *arena_name(void)
{
    return name;
}

void arena_remove(void)
{
    if (name[0] != '\0') {
        slm_zone_remove(name, NULL);
    }
}

void arena_check(void)
{
    char buffer[512];
    slm_text why = slm_text_in(buffer, sizeof buffer);

    cr_assert_eq(slm_heap_zone_visit(name, true, PATIENCE_MS, &why), SLM_VISIT_DONE, "%s", buffer);
}

slm_heap_usage arena_peek(void)
{
    char buffer[512];
    slm_text why = slm_text_in(buffer, sizeof buffer);
    slm_heap_usage usage;
    slm_zone_file file;
    slm_view view;

    cr_assert_eq(slm_zone_file_open(name, &file, &why), SLM_ZONE_OK, "%s", buffer);
    cr_assert(slm_view_open(&view, slm_zone_file_read, &file, file.pool, &why) &&
                  slm_heap_view_usage(&view, &usage, &why),
              "%s", buffer);
    slm_zone_file_close(&file);
    return usage;
}

slm_heap_usage arena_settle(void)
{
    arena_check();
    return arena_peek();
}

size_t arena_taken(void)
{
    slm_heap_usage usage = arena_settle();

    return usage.pool.capacity - usage.pool.free_bytes;
}

void arena_expect_empty(void)
{
    arena_check(); /* a visit checks before it reclaims, so the second checks the outcome */
    slm_heap_usage usage = arena_settle();

    cr_assert_eq(usage.processes, 0, "%zu processes are left", usage.processes);
    cr_assert_eq(usage.pool.largest_free_run, usage.pool.capacity, "%zu bytes are still taken",
                 usage.pool.capacity - usage.pool.free_bytes);
}

void member_become(int socket, const char *argument)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    dup2(socket, STDIN_FILENO);
    execl(MEMBER_PATH, MEMBER_PATH, argument, (char *)NULL);
    perror(MEMBER_PATH);
    _exit(127);
}

static pid_t fork_into_pid_namespace(void)
{
    long child = syscall(SYS_clone, CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);

    if (child < 0) {
        child = syscall(SYS_clone, CLONE_NEWUSER | CLONE_NEWPID | SIGCHLD, 0, 0, 0, 0);
    }
    if (child < 0) {
        cr_skip_test("this host allows no new pid namespace: %s", strerror(errno));
    }
    return (pid_t)child;
}

static pid_t fork_checking(void)
{
    pid_t child = fork();

    if (child == 0) {
        setenv("SLABMALLOC_CHECK", "1", 1);
    }
    return child;
}

static member launch_with(pid_t (*split)(void))
{
    int ends[2];

    cr_assert_eq(socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends), 0);
    pid_t child = split();

    if (child == 0) {
        member_become(ends[1], NULL);
    }
    cr_assert_gt(child, 0);
    close(ends[1]);
    return (member){child, ends[0]};
}

member member_launch(void)
{
    return launch_with(fork);
}

static member greeted(member who)
{
    member_receive(who);
    return who;
}

member member_start(void)
{
    return greeted(member_launch());
}

member member_start_in_pid_namespace(void)
{
    return greeted(launch_with(fork_into_pid_namespace));
}

member member_start_checking(void)
{
    return greeted(launch_with(fork_checking));
}

void member_send(member who, order told)
{
    cr_assert_eq(send(who.socket, &told, sizeof told, MSG_NOSIGNAL), (ssize_t)sizeof told,
                 "member %d has died", (int)who.pid);
}

bool member_answers_within(member who, int milliseconds)
{
    struct pollfd readable = {.fd = who.socket, .events = POLLIN};

    return poll(&readable, 1, milliseconds) == 1;
}

answer member_receive(member who)
{
    answer received;
    int status = 0;

    for (hang_watch watch = hang_watch_on(getpid()); !member_answers_within(who, 100);) {
        cr_assert_not(hang_seen(&watch), "member %d hangs", (int)who.pid);
    }
    if (read(who.socket, &received, sizeof received) != sizeof received) {
        waitpid(who.pid, &status, 0);
        cr_assert_fail("member %d ended with status %#x", (int)who.pid, (unsigned)status);
    }
    return received;
}

answer member_ask(member who, order told)
{
    member_send(who, told);
    return member_receive(who);
}

uintptr_t member_tell(member who, order told)
{
    return member_ask(who, told).value;
}

static void expect_end(member who, int expected)
{
    int status = 0;

    cr_assert_eq(waitpid(who.pid, &status, 0), who.pid);
    cr_assert_eq(status, expected, "member %d ended with status %#x", (int)who.pid,
                 (unsigned)status);
    close(who.socket);
}

void member_dismiss(member who)
{
    shutdown(who.socket, SHUT_WR);
    expect_end(who, 0);
}

void member_kill(member who)
{
    kill(who.pid, SIGKILL);
    expect_end(who, SIGKILL);
}

void member_make_zombie(member who)
{
    siginfo_t info;

    kill(who.pid, SIGKILL);
    cr_assert_eq(waitid(P_PID, (id_t)who.pid, &info, WEXITED | WNOWAIT), 0);
}
