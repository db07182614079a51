/* The calling thread's call stack, as places in the files that are loaded. */
#ifndef SLM_PROFILE_STACK_H
#define SLM_PROFILE_STACK_H

#include "profile/format.h"
#include "profile/module.h"
#include "profile/shortcut.h"

#define SLM_STACK_MODULES 24U /* a stack ends before a frame that would need one more */

typedef struct slm_stack {
    uint64_t hash;
    uint32_t depth;
    uint32_t module_count;
    slm_frame frames[SLM_MOST_FRAMES]; /* here `module` is a place in `modules`, plus 1 */
    slm_loaded_module modules[SLM_STACK_MODULES];
} slm_stack;

/* Leaves out this library's own frames. No lock of the heap may be held: in a static program the
 * unwinder's first search allocates. `known` may be NULL. */
void slm_stack_capture(slm_stack *stack, slm_shortcuts *known);
/* Has that first search done. False if the unwinder cannot work yet, or no longer. */
bool slm_stack_prepare(void);

#endif
