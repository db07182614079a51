/* guest MIB: takes up to so many blocks of 1 MiB and prints how many it got. It does so in a thread
 * with a tiny stack, and forks there. */
#include "support/expect.h"

#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>

#define STACK_SIZE ((size_t)16 << 10)

static void *volatile kept;

static void *take(void *wanted)
{
    size_t got = 0;
    int status = 0;
    pid_t child = fork();

    if (child == 0) {
        _exit((kept = malloc(100)) == NULL);
    }
    EXPECT(waitpid(child, &status, 0) == child && status == 0);
    while (got < *(size_t *)wanted && (kept = malloc((size_t)1 << 20)) != NULL) {
        got++;
    }
    *(size_t *)wanted = got;
    return NULL;
}

int main(int count, char **words)
{
    pthread_attr_t attributes;
    pthread_t thread;

    EXPECT(count == 2);
    size_t blocks = strtoul(words[1], NULL, 10);

    EXPECT(pthread_attr_init(&attributes) == 0);
    EXPECT(pthread_attr_setstacksize(&attributes, STACK_SIZE) == 0);
    EXPECT(pthread_create(&thread, &attributes, take, &blocks) == 0);
    EXPECT(pthread_join(thread, NULL) == 0);
    printf("%zu\n", blocks);
    return 0;
}
