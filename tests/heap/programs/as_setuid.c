/* as_setuid PROGRAM: runs it as the kernel runs a setuid program, with AT_SECURE set. */
#include "support/expect.h"

#include <elf.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#define NOBODY            65534
#define START_STACK_FIELD 28 /* of /proc/PID/stat */

static long *start_of_stack(pid_t child)
{
    char text[1024];

    (void)snprintf(text, sizeof text, "/proc/%d/stat", child);
    FILE *file = fopen(text, "r");

    EXPECT(file != NULL && fgets(text, sizeof text, file) != NULL && fclose(file) == 0);
    char *at = strrchr(text, ')');

    for (int field = 2; field < START_STACK_FIELD; field++) {
        at = strchr(at + 1, ' ');
    }
    return (long *)strtoul(at, NULL, 10);
}

/* The stack holds the argument count, then arguments and environment, each ending in a null, and
 * then the auxiliary vector. */
static void set_secure_flag(pid_t child)
{
    long *word = start_of_stack(child) + 1;

    for (int nulls = 0; nulls < 2; word++) {
        nulls += ptrace(PTRACE_PEEKDATA, child, word, NULL) == 0;
    }
    for (long key = 0; (key = ptrace(PTRACE_PEEKDATA, child, word, NULL)) != AT_SECURE; word += 2) {
        EXPECT(key > 0);
    }
    EXPECT(ptrace(PTRACE_POKEDATA, child, word + 1, (void *)1) == 0);
}

int main(int count, char **words)
{
    int status = 0;

    EXPECT(count > 1);
    /* Root can have the real thing: a real user that differs from the effective one. Anybody else
     * sets the flag in a child of their own, before its first instruction. */
    if (geteuid() == 0 && setresuid(NOBODY, 0, 0) == 0) {
        EXPECT(execv(words[1], words + 1) == 0);
    }
    pid_t child = fork();

    if (child == 0) {
        EXPECT(ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0 && execv(words[1], words + 1) == 0);
    }
    EXPECT(waitpid(child, &status, 0) == child && WIFSTOPPED(status));
    set_secure_flag(child);
    EXPECT(ptrace(PTRACE_DETACH, child, NULL, NULL) == 0 && waitpid(child, &status, 0) == child);
    return status != 0;
}
