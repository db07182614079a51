/* Spares the unwinder the outer part of a stack that it has been through before.
 *
 * A frame is known by its stack pointer and its return address together. Once the unwinder has
 * found its size, the next return address can be read from the stack directly, and counts only if
 * that makes a known frame too. So the only places read are those where the unwinder has found a
 * return address on this stack before. Where calls do not push one, nothing is ever learnt. */
#ifndef SLM_PROFILE_SHORTCUT_H
#define SLM_PROFILE_SHORTCUT_H

#include "profile/format.h"

#define SLM_KNOWN_FRAMES 8192U

/* Starts as zeros. Any thread may use it at any time: an entry is one word. */
typedef struct slm_shortcuts {
    slm_u64 entries[SLM_KNOWN_FRAMES];
} slm_shortcuts;

typedef struct slm_call {
    uintptr_t stack;  /* the stack pointer at the call */
    uintptr_t resume; /* its return address */
} slm_call;

/* `caller` is the next frame out, or NULL if there is none. */
void slm_shortcut_learn(slm_shortcuts *known, slm_call call, const slm_call *caller);

/* Gives the return addresses from `call` outwards, to the stack's end or up to `room`. If it meets
 * a frame that is not known, it returns 0 and leaves that frame in `call`. */
size_t slm_shortcut_follow(const slm_shortcuts *known, slm_call *call, uintptr_t *addresses,
                           size_t room);

#endif
