/* The arena that serves this process's malloc, and the options that it was started with. */
#ifndef SLM_HEAP_ARENA_STATE_H
#define SLM_HEAP_ARENA_STATE_H

#include "heap/arena/arena.h"
#include "heap/arena/options.h"

extern SLM_HIDDEN slm_arena slm_heap_arena;
extern SLM_HIDDEN slm_options slm_heap_options;

#endif
