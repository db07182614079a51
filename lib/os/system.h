/* Facts about the running system. Nothing here allocates or changes errno. */
#ifndef SLM_OS_SYSTEM_H
#define SLM_OS_SYSTEM_H

#include "os/compiler.h"

size_t slm_page_size(void);
unsigned slm_page_shift(void);
/* The machine's memory in bytes, or 0 if it will not say. */
uint64_t slm_machine_memory(void);
/* A monotonic clock that moves in steps of a few milliseconds and needs no system call. */
uint64_t slm_coarse_ms(void);
/* A number that nobody outside this process can guess. */
uint64_t slm_random_seed(void);

#endif
