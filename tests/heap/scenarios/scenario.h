/* What the scenarios share. A run prints the heap that it found, "private", "shared" or "glibc",
 * and after that exactly what the heap is expected to print on stderr. */
#ifndef TESTS_HEAP_SCENARIO_H
#define TESTS_HEAP_SCENARIO_H

#include "slabmalloc/heap.h"
#include "support/expect.h"
#include "where.h"

#include <errno.h>
#include <malloc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* The program is not linked with the library: the preload supplies these, or nobody does. */
#pragma weak slm_heap_stats
#pragma weak slm_heap_classes
#pragma weak slm_heap_owners
#pragma weak slm_heap_flush
#pragma weak slm_heap_check
#pragma weak slm_heap_pool
#pragma weak slm_pool_capacity
#pragma weak slm_pool_free_bytes
#pragma weak slm_pool_usable_size
#pragma weak slm_pool_walk
#pragma weak slm_pool_walk_blocks
#pragma weak slm_pool_check

#define KIB      ((size_t)1 << 10)
#define MIB      ((size_t)1 << 20)
#define COUNT(a) (sizeof(a) / sizeof((a)[0]))

#define EXPECT_AT_MOST(value, limit)                                                               \
    do {                                                                                           \
        size_t seen = (value);                                                                     \
        size_t most = (limit);                                                                     \
        EXPECT_MSG(seen <= most, "%s is %zu, %s is %zu", #value, seen, #limit, most);              \
    } while (0)

#define EXPECT_SAME(value, wanted)                                                                 \
    do {                                                                                           \
        size_t seen = (value);                                                                     \
        size_t right = (wanted);                                                                   \
        EXPECT_MSG(seen == right, "%s is %zu, not %zu", #value, seen, right);                      \
    } while (0)

#define EXPECT_REFUSED(call, error)                                                                \
    do {                                                                                           \
        errno = 0;                                                                                 \
        void *given = hide(call);                                                                  \
        EXPECT_MSG(given == NULL && errno == (error), "%s gave %p, errno %d", #call, given,        \
                   errno);                                                                         \
    } while (0)

#define SCENARIO(file, name, where, size, variables, aborts) void name(void);
#include "list.h"
#undef SCENARIO

/* main.c */
extern unsigned variant;
/* Runs this scenario again in a new process image, in which is_restarted() holds. */
_Noreturn void restart(void);
bool is_restarted(void);
/* A number of rounds: fewer under an emulator. */
size_t scaled(size_t rounds);
void announce(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* loading.c */
/* Where libtool leaves a module. The text lasts until the next call. */
const char *module_path(const char *name);
void *must_open(const char *path, int flags);
/* Restarts in two children: with the module preloaded after our library, and before it. */
void restart_beside(const char *module);

/* helpers.c */
/* These keep a value from the compiler, which would otherwise object to the mistake under test. */
void *hide(void *pointer);
size_t hide_size(size_t size);

size_t page_size(void);
bool on_our_heap(void);
bool has_fine_classes(void);
/* Whether a live block of the arena starts there. */
bool in_arena(const void *pointer);
slm_heap_usage heap_usage(void);
void expect_sound_heap(void);
/* Fails unless a block came, aligned, large enough and from the arena. */
void *expect_block(void *block, size_t size, size_t alignment);
void *must_malloc(size_t size);
/* A block with every byte written. */
void *dirty_block(size_t size);
bool is_filled(const void *block, int byte, size_t size);
void *must_find(void *library, const char *name);

/* Blocks linked through their first word. Stops at `most` blocks or at the first refusal. */
typedef struct chain {
    void *first;
    size_t length;
} chain;
chain take_chain(size_t size, size_t most);
void free_chain(chain blocks);
/* Leaves blocks of every class and short run in the calling thread's cache. */
void use_every_class(void);

pthread_t start_thread(void *(*run)(void *), void *argument);
void join_thread(pthread_t thread);
void expect_child_success(pid_t child);

#endif
