#include "profile/shortcut.h"

#include "profile/module.h"

/* An entry is a frame's hash, with its size in bytes in the low bits: 0 for the outermost. */
#define SIZE_MASK (((uint64_t)1 << 20) - 1)

static uint64_t hash_of(slm_call call)
{
    return slm_hash_word(slm_hash_word(0, call.stack), call.resume);
}

static uintptr_t pushed_at(uintptr_t stack)
{
    return ((const uintptr_t *)stack)[-1];
}

void slm_shortcut_learn(slm_shortcuts *known, slm_call call, const slm_call *caller)
{
    uint64_t hash = hash_of(call);
    uintptr_t size = caller != NULL ? caller->stack - call.stack : 0;

    if (caller == NULL ||
        (size > 0 && size <= SIZE_MASK && pushed_at(caller->stack) == caller->resume)) {
        SLM_STORE(known->entries[hash % SLM_KNOWN_FRAMES], (hash & ~SIZE_MASK) | size);
    }
}

size_t slm_shortcut_follow(const slm_shortcuts *known, slm_call *call, uintptr_t *addresses,
                           size_t room)
{
    for (size_t count = 0;;) {
        uint64_t hash = hash_of(*call);
        uint64_t entry = SLM_LOAD(known->entries[hash % SLM_KNOWN_FRAMES]);

        if (((entry ^ hash) & ~SIZE_MASK) != 0) {
            return 0;
        }
        addresses[count++] = call->resume;
        if ((entry & SIZE_MASK) == 0 || count == room) {
            return count;
        }
        call->stack += (uintptr_t)(entry & SIZE_MASK);
        call->resume = pushed_at(call->stack);
    }
}
