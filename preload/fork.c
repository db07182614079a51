/* The fork that runs no handlers. The child of a shared heap would have no heap without ours. */
#include "export.h"
#include "symbols.h"

#include "heap/entry/fork.h"

#include <unistd.h>

#ifdef PIC

/* Signal handlers call it, so libc's is found without dlsym. */
SLM_EXPORT pid_t _Fork(void)
{
    return slm_fork_through((pid_t(*)(void))slm_symbol_address(slm_object_libc(), "_Fork"));
}

#endif
