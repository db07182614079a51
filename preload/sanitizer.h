/* A sanitizer replaces malloc too, and wraps much of libc. Our constructor runs before it has
 * started, when a call of one of those wrappers can crash. */
#ifndef SLM_PRELOAD_SANITIZER_H
#define SLM_PRELOAD_SANITIZER_H

#include <stdbool.h>

/* True if a sanitizer's malloc comes before ours, which then has nothing to do. If ours would hide
 * it, the sanitizer would report races and miss faults, so this stops the program. */
bool slm_sanitizer_takes_over(void);

#endif
