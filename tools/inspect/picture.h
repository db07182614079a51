/* A pool's pages gathered into a grid of cells, for drawing. */
#ifndef TOOLS_INSPECT_PICTURE_H
#define TOOLS_INSPECT_PICTURE_H

#include "inspect/survey.h"

/* What a page holds. The numbers below these are the slots', and a heap's fine class goes with
 * the next power of two. */
enum { CLASS_RUN = SLM_MAX_SLOTS, CLASS_UNPARSED, CLASS_FREE, CLASS_COUNT };

typedef struct cell {
    size_t pages[CLASS_COUNT];
    uint64_t used_bytes;
    uint64_t room_bytes; /* what could be used: all but the chunks that hold a bitmap */
} cell;

typedef struct picture {
    const survey *figures;
    size_t pages_per_cell;
    size_t shown_pages; /* the rest is one free run, left out so that it does not dwarf all else */
    size_t cell_count;
    cell *cells;
    size_t pages[CLASS_COUNT]; /* in the whole pool */
    uint64_t used_bytes[CLASS_COUNT];
    uint64_t room_bytes[CLASS_COUNT];
    size_t smallest[CLASS_RUN]; /* of the chunks that go with a slot */
    size_t largest[CLASS_RUN];
} picture;

void picture_make(picture *image, const survey *figures, size_t most_cells);
void picture_release(picture *image);

/* The class with the most pages, CLASS_FREE only if all are free. */
unsigned cell_class(const cell *place);
/* Both are from 0 to `steps`, and reach the ends only when it is exactly so. */
unsigned cell_used(const cell *place, unsigned steps);
unsigned cell_taken(const cell *place, unsigned steps);

typedef struct picture_line {
    char text[160];
} picture_line;

/* The wording that every drawing shares. */
picture_line picture_summary(const picture *image);
picture_line picture_scale(const picture *image);
picture_line picture_legend(const picture *image, unsigned content);

#endif
