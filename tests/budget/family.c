/* Usage: family SCENARIO. Exits with 0 if all is as expected. */
#include "budget/family.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>

static void *blocks[64 * LIMIT];
static size_t oldest;
static size_t newest;

size_t take(size_t most)
{
    size_t got = 0;

    for (; got < most && (blocks[newest] = malloc(MIB)) != NULL; got++) {
        EXPECT_MSG(++newest - oldest <= LIMIT, "one process has more than the limit");
    }
    EXPECT(got == most || errno == ENOMEM);
    return got;
}

void give_oldest(size_t count)
{
    while (count-- > 0) {
        free(blocks[oldest++]);
    }
}

size_t room(void)
{
    size_t got = take(SIZE_MAX);

    for (size_t i = 0; i < got; i++) {
        free(blocks[--newest]);
    }
    malloc_trim(0); /* or our caches would keep some from the others */
    return got;
}

void report(size_t number)
{
    EXPECT(write(STDIN_FILENO, &number, sizeof number) == (ssize_t)sizeof number);
}

size_t next_report(child from)
{
    size_t number = 0;

    EXPECT_MSG(read(from.socket, &number, sizeof number) == (ssize_t)sizeof number,
               "the child has ended");
    return number;
}

void await_parent(void)
{
    char byte = 0;

    if (read(STDIN_FILENO, &byte, 1) != 1) {
        _exit(0);
    }
}

void resume(child which)
{
    EXPECT(write(which.socket, "", 1) == 1);
}

child start_child_by(pid_t (*fork_call)(void), void (*work)(void))
{
    int ends[2];

    EXPECT(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) == 0);
    child made = {fork_call(), ends[0]};

    EXPECT(made.pid >= 0);
    if (made.pid == 0) {
        EXPECT(dup2(ends[1], STDIN_FILENO) == STDIN_FILENO);
        closefrom(STDERR_FILENO + 1);
        work();
        report(0);
        for (;;) {
            await_parent();
        }
    }
    close(ends[1]);
    next_report(made);
    return made;
}

child start_child(void (*work)(void))
{
    return start_child_by(fork, work);
}

void kill_child(child which)
{
    siginfo_t info;

    EXPECT(kill(which.pid, SIGKILL) == 0);
    EXPECT(waitid(P_PID, (id_t)which.pid, &info, WEXITED | WNOWAIT) == 0);
    EXPECT_MSG(info.si_code == CLD_KILLED && info.si_status == SIGKILL, "it had ended with %d",
               info.si_status);
    close(which.socket);
}

void exec_scenario(const char *name)
{
    execl("/proc/self/exe", "family", name, NULL);
    _exit(127);
}

void hold_40(void)
{
    EXPECT(take(40) == 40);
    report(0);
    await_parent();
}

void expect_all_room(void)
{
    EXPECT_ROOM(LIMIT);
}

int main(int argc, char **argv)
{
#define ENTRY(name) {#name, name},
    static const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {SCENARIOS(ENTRY)};

    EXPECT_MSG(dlsym(RTLD_DEFAULT, "slm_heap_stats") != NULL, "this is not on slabmalloc");
    for (size_t i = 0; argc == 2 && i < sizeof scenarios / sizeof *scenarios; i++) {
        if (strcmp(argv[1], scenarios[i].name) == 0) {
            scenarios[i].run();
            return 0;
        }
    }
    return 2;
}
