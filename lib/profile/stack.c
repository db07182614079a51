/* The unwinder is the compiler's, which reads the tables that C++ exceptions use. The shared
 * library has a copy of its own: no program registers frames with that one, so it never takes a
 * lock or allocates. */
#include "profile/stack.h"

#include <unwind.h>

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

static _Unwind_Reason_Code visit(struct _Unwind_Context *context, void *stack)
{
    int interrupted = 0;
    uintptr_t address = _Unwind_GetIPInfo(context, &interrupted);

    /* A return address may belong to the next line, or the next function. */
    return address != 0 && add_frame(stack, address - (interrupted == 0)) ? _URC_NO_REASON
                                                                          : _URC_END_OF_STACK;
}

/* The unwinder aborts if it cannot find its own frame, as before a static program's constructors.
 */
SLM_NOINLINE bool slm_stack_prepare(void)
{
    return _Unwind_FindEnclosingFunction((char *)(uintptr_t)visit + 1) != NULL;
}

void slm_stack_capture(slm_stack *stack)
{
    stack->hash = SLM_ITEM_SITE;
    stack->depth = 0;
    stack->module_count = 0;
    if (slm_stack_prepare()) {
        _Unwind_Backtrace(visit, stack);
    }
}
