/* Naming a process in one word, and asking whether it still lives. */
#ifndef SLM_OS_PROCESS_H
#define SLM_OS_PROCESS_H

#include "os/compiler.h"

/* A token is a pid, with a mark for its pid namespace in the bits that no pid uses. The mark of
 * the machine's first namespace is 0, so there a token is the bare pid that nginx writes. */
typedef uintptr_t slm_token;

enum slm_life { SLM_ALIVE, SLM_DEAD, SLM_LIFE_UNKNOWN };

/* Asks the kernel each time. Neither function allocates or changes errno. */
slm_token slm_process_token(void);

/* The pid in a token, as that process itself sees it. */
long slm_token_pid(slm_token token);

/* A zombie is dead. A process in another pid namespace is unknown. SLM_ALIVE can also mean that
 * the pid has been reused, or that the process has called exec. */
enum slm_life slm_process_life(slm_token token);
/* The same for a pid above 0 that is known to be of this process's namespace. */
bool slm_pid_has_ended(long pid);
/* A number that no other living pid namespace has, or 0 if /proc is not there to ask. */
uint32_t slm_pid_namespace(void);

/* Whether that process has a mapping that starts at `address`. False if there is no telling. */
bool slm_process_maps(slm_token token, const void *address);

#endif
