/* For linking with the library. Names nothing of ours: the report at exit is the proof. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

static void *volatile kept;

static void *keep_blocks(void *unused)
{
    for (int i = 0; i < 777; i++) {
        kept = malloc(2000);
    }
    return unused;
}

int main(void)
{
    pthread_t thread;
    int status = 1;

    if (pthread_create(&thread, NULL, keep_blocks, NULL) != 0 || pthread_join(thread, NULL) != 0) {
        return 1;
    }
    if (fork() == 0) {
        kept = strdup("child");
        _exit(kept == NULL);
    }
    wait(&status);
    kept = calloc(64, 1 << 20);
    printf("64 MiB %s%s\n", kept != NULL ? "given" : "refused",
           getauxval(AT_SECURE) != 0 ? ", setuid" : "");
    return status != 0;
}
