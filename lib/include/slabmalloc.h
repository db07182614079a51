/* slabmalloc: an arena in nginx's slab format. See slabmalloc(7). */
#ifndef SLABMALLOC_H
#define SLABMALLOC_H

#include "slabmalloc/dict.h"
#include "slabmalloc/heap.h"
#include "slabmalloc/pool.h"
#include "slabmalloc/region.h"
#include "slabmalloc/zone.h"

#endif
