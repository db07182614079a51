/* The heap of this process, and of this thread. */
#ifndef SLM_HEAP_STATE_H
#define SLM_HEAP_STATE_H

#include "heap/arena.h"
#include "heap/options.h"

struct slm_cache;

extern SLM_HIDDEN slm_arena slm_heap_arena;
extern SLM_HIDDEN slm_options slm_heap_options;

typedef struct slm_thread {
    struct slm_cache *cache; /* its own, or slm_common_cache */
    bool uncached;           /* it is ending, and must not get a cache again */
    bool in_upkeep;
    bool starting;
    unsigned char seizures; /* not 0: it holds the lock of every cache */
} slm_thread;

/* Initial-exec: any other model may call malloc, and costs a call. */
#define SLM_THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

extern SLM_HIDDEN SLM_THREAD_LOCAL slm_thread slm_self;

/* Reads the variables, once. `environment` may be NULL. A bad value ends the process. */
void slm_heap_configure(char **environment);
bool slm_heap_start_now(void);

/* Makes the arena at the first call. False if not even a small default one can be had. */
SLM_INLINE bool slm_heap_start(void)
{
    return SLM_LIKELY(__atomic_load_n(&slm_heap_arena.ready, __ATOMIC_ACQUIRE)) ||
           slm_heap_start_now();
}

/* For the library's constructor and destructor. */
void slm_heap_load(char **arguments, char **environment);
void slm_heap_unload(void);

#endif
