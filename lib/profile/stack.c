/* The unwinder is the compiler's, which reads the tables that C++ exceptions use. The shared
 * library has a copy of its own: no program registers frames with that one, so it never takes a
 * lock or allocates. */
#include "profile/stack.h"

#include <unwind.h>

#define MOST_STEPS (SLM_MOST_FRAMES + 16U) /* our own frames come first, and are left out */

/* The module's place in the stack's list, plus 1. 0 for none, or past the end if the list is full.
 */
static uint32_t module_of(slm_stack *stack, uintptr_t address)
{
    for (uint32_t number = stack->module_count; number > 0; number--) {
        const slm_loaded_module *module = &stack->modules[number - 1];

        if (address - module->start < module->size) {
            return number;
        }
    }
    if (stack->module_count == SLM_STACK_MODULES) {
        return SLM_STACK_MODULES + 1;
    }
    return slm_module_find(address, &stack->modules[stack->module_count]) ? ++stack->module_count
                                                                          : 0;
}

/* False once the stack is full. */
static bool add_frame(slm_stack *stack, uintptr_t address)
{
    uint32_t number = module_of(stack, address);
    slm_frame frame = {number, 0};

    if (number > SLM_STACK_MODULES) {
        return false;
    }
    if (number != 0) {
        const slm_loaded_module *module = &stack->modules[number - 1];

        /* The first module is ours. Linked into the program, we are left to the command. */
        if (stack->depth == 0 && number == 1 && module->name[0] != '\0') {
            return true;
        }
        frame.address = (uint32_t)(address - module->bias);
        stack->hash = slm_hash_word(stack->hash, module->hash);
    }
    stack->hash = slm_hash_word(stack->hash, frame.address);
    stack->frames[stack->depth++] = frame;
    return stack->depth < SLM_MOST_FRAMES;
}

typedef struct unwinding {
    slm_stack *stack;
    slm_shortcuts *known;
    slm_call last;        /* all zero before the first frame, and after one that a signal stopped */
    uintptr_t known_from; /* no shortcut starts below this stack pointer */
    bool stopped;         /* by us, and not by the stack's end */
} unwinding;

/* A return address may belong to the next line, or the next function. */
static bool add_call(slm_stack *stack, uintptr_t resume)
{
    return add_frame(stack, resume - 1);
}

static bool take_shortcut(unwinding *walk, slm_call call)
{
    uintptr_t addresses[MOST_STEPS];
    size_t count =
        slm_shortcut_follow(walk->known, &call, addresses, MOST_STEPS - walk->stack->depth);

    for (size_t i = 0; i < count && add_call(walk->stack, addresses[i]); i++) {
    }
    walk->known_from = call.stack;
    return count > 0;
}

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *state)
{
    unwinding *walk = state;
    int interrupted = 0;
    slm_call call = {_Unwind_GetCFA(context), _Unwind_GetIPInfo(context, &interrupted)};

    if (call.resume == 0) {
        return _URC_END_OF_STACK;
    }
    if (interrupted != 0) {
        walk->last = (slm_call){0};
        walk->stopped = !add_frame(walk->stack, call.resume);
    } else {
        if (walk->known != NULL && walk->last.stack != 0) {
            slm_shortcut_learn(walk->known, walk->last, &call);
        }
        walk->last = call;
        walk->stopped =
            (walk->known != NULL && call.stack > walk->known_from && take_shortcut(walk, call)) ||
            !add_call(walk->stack, call.resume);
    }
    return walk->stopped ? _URC_END_OF_STACK : _URC_NO_REASON;
}

/* The unwinder aborts if it cannot find its own frame, as before a static program's constructors.
 */
SLM_NOINLINE bool slm_stack_prepare(void)
{
    return _Unwind_FindEnclosingFunction((char *)(uintptr_t)visit + 1) != NULL;
}

void slm_stack_capture(slm_stack *stack, slm_shortcuts *known)
{
    unwinding walk = {.stack = stack, .known = known};

    stack->hash = SLM_ITEM_SITE;
    stack->depth = 0;
    stack->module_count = 0;
    if (slm_stack_prepare()) {
        _Unwind_Backtrace(visit, &walk);
    }
    if (known != NULL && !walk.stopped && walk.last.stack != 0) {
        slm_shortcut_learn(known, walk.last, NULL);
    }
}
