#include "heap/purge.h"

#include "heap/backing.h"
#include "heap/faults.h"
#include "heap/index.h"
#include "heap/runs.h"

/* Bounds the pause. The longest runs come first, and the next sweep takes what is left. */
#define CALLS_PER_SWEEP 2048U
#define LEAST_OUTGROWN  ((size_t)4 << 20)

typedef struct sweep {
    slm_note wanted; /* the flag of a page that is to go */
    size_t calls_left;
    size_t purged;
} sweep;

/* Pages that stay behind keep their dirty flag, so calloc still clears them. */
static void purge_stretch(slm_arena *arena, sweep *work, size_t from, size_t to)
{
    if (work->calls_left == 0) {
        return;
    }
    work->calls_left--;
    if (slm_backing_discard(arena, from, to - from)) {
        for (size_t index = from; index < to; index++) {
            arena->notes[index] = 0;
        }
        work->purged += to - from;
    }
}

static void sweep_run(slm_arena *arena, sweep *work, size_t index, size_t end)
{
    slm_note *notes = arena->notes;

    while (index < end) {
        size_t from = index;

        while (index < end && (notes[index] & work->wanted) != 0) {
            index++;
        }
        if (index > from) {
            purge_stretch(arena, work, from, index);
        }
        for (; index < end && (notes[index] & work->wanted) == 0; index++) {
            if ((notes[index] & SLM_NOTE_DIRTY) != 0) {
                notes[index] |= SLM_NOTE_AGED;
            }
        }
    }
}

static size_t sweep_all(slm_arena *arena, sweep work)
{
    slm_page *head = NULL;

    if (!arena->purges) {
        return 0;
    }
    slm_runs_lock(arena);
    while ((head = slm_index_next_shorter(arena->pool, head)) != NULL) {
        size_t index = (size_t)(head - arena->pages);

        sweep_run(arena, &work, index, slm_min(index + head->slab, arena->tables->annex.extent));
    }
    arena->tables->dirty_pages -= work.purged;
    slm_faults_after_purge(arena, work.purged);
    slm_runs_unlock(arena);
    return work.purged;
}

size_t slm_purge_sweep(slm_arena *arena)
{
    return sweep_all(arena, (sweep){.wanted = SLM_NOTE_AGED, .calls_left = CALLS_PER_SWEEP});
}

size_t slm_purge_all(slm_arena *arena)
{
    return sweep_all(arena, (sweep){.wanted = SLM_NOTE_DIRTY, .calls_left = SIZE_MAX});
}

void slm_purge_if_outgrown(slm_arena *arena, size_t index, size_t count)
{
    size_t grown_to = arena->grown_to;
    sweep work = {.calls_left = 1};

    if (count << arena->page_shift < LEAST_OUTGROWN) {
        return;
    }
    arena->grown_to = 0;
    if (arena->purges && count <= grown_to - grown_to / 8 &&
        count >= grown_to / 2 - grown_to / 16) {
        purge_stretch(arena, &work, index, index + count);
        arena->tables->dirty_pages -= work.purged;
    }
}
