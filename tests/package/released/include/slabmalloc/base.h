/* What every public header needs. Include <slabmalloc.h> instead. */
#ifndef SLABMALLOC_BASE_H
#define SLABMALLOC_BASE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
#define SLM_API extern "C" __attribute__((visibility("default")))
#else
#define SLM_API extern __attribute__((visibility("default")))
#endif

#endif
