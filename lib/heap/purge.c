#include "heap/purge.h"

#include "heap/backing.h"
#include "heap/faults.h"
#include "heap/runs.h"

/* Effort counts in pages purged. */
#define CALL_EFFORT    16U
#define NOTES_PER_PAGE 256U
#define STRIDE         ((size_t)8 << 20) /* whole huge pages, so that none is split in vain */
#define LEAST_OUTGROWN ((size_t)4 << 20)

/* Pages that stay behind keep their dirty flag, so calloc still clears them. */
static size_t purge_stretch(slm_arena *arena, size_t from, size_t to)
{
    if (!slm_backing_discard(arena, from, to - from)) {
        return 0;
    }
    for (size_t index = from; index < to; index++) {
        SLM_STORE(arena->notes[index], 0);
    }
    arena->tables->dirty_pages -= to - from;
    return to - from;
}

/* Purges the pages with the flag `wanted`, and returns the effort. Notes of pages in use change
 * under other locks, but never have either flag. */
static size_t sweep_stride(slm_arena *arena, slm_sweep *sweep, size_t end, slm_note wanted)
{
    slm_note *notes = arena->notes;
    size_t effort = (end - sweep->next) / NOTES_PER_PAGE + 1;

    for (size_t index = sweep->next; index < end; index++) {
        size_t from = index;

        while (index < end && (SLM_LOAD(notes[index]) & wanted) != 0) {
            index++;
        }
        if (index > from) {
            sweep->purged += purge_stretch(arena, from, index);
            effort += CALL_EFFORT + index - from;
        }
        if (index < end && (SLM_LOAD(notes[index]) & SLM_NOTE_FREED) != 0) {
            SLM_STORE(notes[index], notes[index] | SLM_NOTE_AGED);
        }
    }
    sweep->next = end;
    return effort;
}

static bool advance(slm_arena *arena, slm_sweep *sweep, size_t effort, slm_note wanted)
{
    size_t purged_before = sweep->purged;

    slm_runs_lock(arena);
    size_t extent = arena->tables->annex.extent;

    for (size_t spent = 0; spent < effort && sweep->next < extent;) {
        uintptr_t end = slm_align_up((uintptr_t)slm_arena_data(arena, sweep->next) + 1, STRIDE);

        spent += sweep_stride(arena, sweep, slm_min(slm_arena_index(arena, (void *)end), extent),
                              wanted);
    }
    slm_faults_after_purge(arena, sweep->purged - purged_before);
    slm_runs_unlock(arena);
    return sweep->next >= extent;
}

bool slm_purge_advance(slm_arena *arena, slm_sweep *sweep, size_t effort)
{
    return advance(arena, sweep, effort, SLM_NOTE_AGED);
}

size_t slm_purge_all(slm_arena *arena)
{
    slm_sweep sweep = {0};

    if (arena->purges) {
        advance(arena, &sweep, SIZE_MAX, SLM_NOTE_FREED);
    }
    return sweep.purged;
}

void slm_purge_if_outgrown(slm_arena *arena, size_t index, size_t count)
{
    size_t grown_to = arena->grown_to;

    if (count << arena->page_shift < LEAST_OUTGROWN) {
        return;
    }
    arena->grown_to = 0;
    if (arena->purges && count <= grown_to - grown_to / 8 &&
        count >= grown_to / 2 - grown_to / 16) {
        purge_stretch(arena, index, index + count);
    }
}
