/* A preloaded library whose constructor makes the process's first allocation, in the way that
 * HEAP_TEST_FIRST_CALL names. Its fork handlers and its destructor allocate too. */
#include "module.h"

#include <dlfcn.h>
#include <pthread.h>
#include <string.h>

/* More than glibc has static room for, so that it allocates while it holds its own lock. */
#define REGISTRATIONS 100

EXPORTED void *early_block;

/* Too large for a thread's cache, so it needs the heap's locks. */
static void allocate(void)
{
    void *block = malloc((size_t)200 << 10);

    EXPECT(block != NULL);
    free(block);
}

static void register_once(const char *action)
{
    pthread_key_t key = 0;

    if (strcmp(action, "dlsym") == 0) {
        EXPECT(dlsym(RTLD_NEXT, "no such symbol") == NULL && dlerror() != NULL);
    } else if (strcmp(action, "atexit") == 0) {
        EXPECT(atexit(allocate) == 0);
    } else if (strcmp(action, "pthread_atfork") == 0) {
        EXPECT(pthread_atfork(allocate, allocate, allocate) == 0);
    } else if (strcmp(action, "pthread_setspecific") == 0) {
        EXPECT(pthread_key_create(&key, NULL) == 0 && pthread_setspecific(key, action) == 0);
    }
}

__attribute__((constructor)) static void start(void)
{
    const char *action = getenv("HEAP_TEST_FIRST_CALL");

    EXPECT(action != NULL);
    for (int i = 0; i < REGISTRATIONS; i++) {
        register_once(action);
    }
    early_block = malloc(1);
}

__attribute__((destructor)) static void stop(void)
{
    free(early_block);
    allocate();
}
