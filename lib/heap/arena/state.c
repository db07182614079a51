#include "heap/arena/state.h"

slm_arena slm_heap_arena;
slm_options slm_heap_options;
