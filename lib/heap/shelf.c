#include "heap/shelf.h"

#include "heap/runs.h"

static slm_shelf_row *row_of(slm_shelf *shelf, size_t length)
{
    for (slm_shelf_row *row = shelf->rows; row < shelf->rows + SLM_SHELF_ROWS; row++) {
        if (row->length == length) {
            return row;
        }
    }
    return NULL;
}

static void clear_row(slm_shelf *shelf, slm_arena *arena, slm_shelf_row *row)
{
    if (row->count > 0) {
        slm_runs_lock(arena);
        for (unsigned i = 0; i < row->count; i++) {
            /* Two threads can have freed it at the same moment. */
            if ((arena->notes[row->heads[i]] & SLM_NOTE_SHELVED) != 0) {
                slm_runs_give(arena, row->heads[i], row->length, 0);
            }
        }
        slm_runs_unlock(arena);
        shelf->pages -= row->count * row->length;
    }
    *row = (slm_shelf_row){0};
}

void *slm_shelf_take(slm_shelf *shelf, slm_arena *arena, size_t length)
{
    slm_shelf_row *row = row_of(shelf, length);

    if (row == NULL) {
        return NULL;
    }
    if (row->count == 0) {
        row->room += row->room < SLM_SHELF_DEPTH;
        return NULL;
    }
    size_t index = row->heads[--row->count];

    shelf->pages -= length;
    SLM_STORE(arena->notes[index], arena->notes[index] & ~SLM_NOTE_SHELVED);
    return slm_arena_data(arena, index);
}

bool slm_shelf_wants(slm_shelf *shelf, slm_arena *arena, size_t length)
{
    slm_shelf_row *row = row_of(shelf, length);

    if (row == NULL) {
        row = &shelf->rows[shelf->oldest++ % SLM_SHELF_ROWS];
        clear_row(shelf, arena, row);
        row->length = length;
    }
    return row->count < row->room;
}

void slm_shelf_put(slm_shelf *shelf, slm_arena *arena, size_t index, size_t length)
{
    slm_shelf_row *row = row_of(shelf, length);

    SLM_STORE(arena->notes[index], arena->notes[index] | SLM_NOTE_SHELVED);
    row->heads[row->count++] = (uint32_t)index;
    shelf->pages += length;
}

void slm_shelf_clear(slm_shelf *shelf, slm_arena *arena)
{
    for (unsigned i = 0; i < SLM_SHELF_ROWS; i++) {
        clear_row(shelf, arena, &shelf->rows[i]);
    }
}
