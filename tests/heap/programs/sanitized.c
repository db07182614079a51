/* For building with a sanitizer. The threads reuse each other's memory, which ThreadSanitizer takes
 * for a race unless its own malloc has served them. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static void *use_blocks(void *unused)
{
    for (int i = 0; i < 100; i++) {
        char *volatile block = malloc(100000);

        *block = 1;
        free(block);
    }
    return unused;
}

int main(void)
{
    pthread_t thread;

    if (pthread_create(&thread, NULL, use_blocks, NULL) != 0) {
        return 1;
    }
    use_blocks(NULL);
    return pthread_join(thread, NULL) != 0 || puts("done") < 0;
}
