#include "heap/shared/stack.h"

#include "os/kernel.h"
#include "os/libc.h"
#include "os/raw.h"
#include "os/text.h"

#include <limits.h>
#include <pthread.h>
#include <string.h>

#define DEEPEST_CALL ((uintptr_t)64 << 10) /* under our frame: fork's calls, and a signal */

/* A stack cannot be copied by code that runs on it. */
typedef struct side_stack {
    ucontext_t caller;
    ucontext_t mover;
    _Alignas(16) unsigned char bytes[32 << 10];
} side_stack;

static struct {
    side_stack *side; /* NULL unless the pages are private */
    void *pages;
    size_t size;
    void *shared;      /* a second mapping of the zone's pages, to put back */
    void *replacement; /* NULL once it has been moved */
} stack;

/* pthread_join waits on the word of the thread's descriptor that holds its id, and the kernel files
 * a waiter under the memory that is mapped there at the time. One who came during the fork would
 * never be woken through the zone's pages. */
static void move_joiners(void)
{
    uint32_t id = (uint32_t)syscall(SYS_gettid);

    for (size_t at = (uintptr_t)pthread_self() - (uintptr_t)stack.pages; at < stack.size;
         at += sizeof id) {
        const char *word = (const char *)stack.pages + at;

        if (memcmp(word, &id, sizeof id) == 0) {
            syscall(SYS_futex, word, FUTEX_CMP_REQUEUE, 0, (long)INT_MAX, (char *)stack.shared + at,
                    id);
        }
    }
}

static void move_in(void)
{
    memcpy(stack.replacement, stack.pages, stack.size);
    if (stack.replacement == stack.shared) {
        move_joiners();
    }
    if (slm_raw_mremap(stack.replacement, stack.size, stack.pages) == 0) {
        stack.replacement = NULL;
    }
}

static bool replace_pages(void *replacement)
{
    side_stack *side = stack.side;

    stack.replacement = replacement;
    getcontext(&side->mover);
    side->mover.uc_stack = (stack_t){.ss_sp = side->bytes, .ss_size = sizeof side->bytes};
    side->mover.uc_link = &side->caller;
    makecontext(&side->mover, move_in, 0);
    swapcontext(&side->caller, &side->mover);
    return stack.replacement == NULL;
}

/* Up to the end of the block, where a thread has its descriptor, but short of any guard page. */
static slm_mapping pages_around(const slm_arena *arena, const slm_mappings *mappings, void *frame)
{
    uintptr_t at = (uintptr_t)frame;
    size_t head = slm_arena_index(arena, frame);

    while (head > 0 && arena->pages[head].slab == SLM_RUN_BODY) {
        head--;
    }
    slm_mapping pages = {
        .from = slm_max((uintptr_t)slm_arena_data(arena, head),
                        slm_align_down(at - DEEPEST_CALL, arena->page_mask + 1)),
        .to = (uintptr_t)slm_arena_data(arena, head + slm_run_length(&arena->pages[head])),
        .protection = PROT_READ | PROT_WRITE};

    for (size_t i = 0; i < mappings->count; i++) {
        const slm_mapping *other = &mappings->changed[i];

        if (other->to <= at) {
            pages.from = slm_max(pages.from, other->to);
        } else if (other->from > at) {
            pages.to = slm_min(pages.to, other->from);
        } else {
            return (slm_mapping){slm_max(pages.from, other->from), slm_min(pages.to, other->to),
                                 other->protection, other->replaced};
        }
    }
    return pages;
}

static void unmap(void *memory, size_t size)
{
    if (memory != NULL && memory != MAP_FAILED) {
        slm_raw_munmap(memory, size);
    }
}

slm_mapping slm_stack_make_private(const slm_arena *arena, const slm_mappings *mappings)
{
    void *frame = __builtin_frame_address(0);

    if (!slm_arena_holds(arena, frame)) {
        return (slm_mapping){0};
    }
    slm_mapping pages = pages_around(arena, mappings, frame);

    if (pages.replaced) {
        return (slm_mapping){0};
    }
    stack.pages = (void *)pages.from;
    stack.size = pages.to - pages.from;
    stack.side = slm_raw_map_blank(sizeof *stack.side, PROT_READ | PROT_WRITE);
    /* With an old size of 0, mremap maps the same shared pages once more. */
    stack.shared = (void *)syscall(SYS_mremap, stack.pages, (size_t)0, stack.size, MREMAP_MAYMOVE);
    void *copy = slm_raw_map_blank(stack.size, pages.protection);

    if (stack.side != NULL && stack.shared != MAP_FAILED && copy != NULL && replace_pages(copy)) {
        return pages;
    }
    slm_say("fork: this stack lies in the shared heap, and the system will not map a copy of it");
    unmap(copy, stack.size);
    unmap(stack.shared, stack.size);
    slm_stack_keep_private();
    return (slm_mapping){0};
}

void slm_stack_share_again(void)
{
    if (stack.side != NULL && !replace_pages(stack.shared)) {
        slm_say("fork: the system will not map this stack back into the shared heap");
        _exit(127);
    }
    slm_stack_keep_private();
}

void slm_stack_keep_private(void)
{
    unmap(stack.side, sizeof *stack.side);
    stack.side = NULL;
}
