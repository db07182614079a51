#include "inspect/picture.h"

#include "inspect/pages.h"
#include "os/size.h"

#include <stdlib.h>

typedef struct painter {
    picture *image;
    size_t next_page;
} painter;

/* `used` and `room` are bytes in each of the pages. */
static void paint(painter *brush, unsigned content, size_t pages, size_t used, size_t room)
{
    picture *image = brush->image;
    size_t end = slm_min(brush->next_page + pages, image->shown_pages);

    image->pages[content] += pages;
    image->used_bytes[content] += (uint64_t)pages * used;
    image->room_bytes[content] += (uint64_t)pages * room;
    for (size_t page = brush->next_page; page < end;) {
        cell *place = &image->cells[page / image->pages_per_cell];
        size_t count = slm_min(end - page, image->pages_per_cell - page % image->pages_per_cell);

        place->pages[content] += count;
        place->used_bytes += (uint64_t)count * used;
        place->room_bytes += (uint64_t)count * room;
        page += count;
    }
    brush->next_page += pages;
}

static void paint_unparsed(painter *brush, size_t end)
{
    size_t page_size = brush->image->figures->stats.page_size;

    paint(brush, CLASS_UNPARSED, end - brush->next_page, page_size, page_size);
}

static void paint_chunks(painter *brush, const slm_span *span)
{
    picture *image = brush->image;
    size_t size = span->chunk_size;
    unsigned slot = slm_chunk_shift_for(size) - SLM_MIN_SHIFT;

    image->smallest[slot] = image->pages[slot] == 0 ? size : slm_min(image->smallest[slot], size);
    image->largest[slot] = slm_max(image->largest[slot], size);
    paint(brush, slot, span->pages, span->chunks_used * size / span->pages,
          span->chunks * size / span->pages);
}

static void paint_span(const slm_span *span, void *context)
{
    painter *brush = context;
    size_t page_size = brush->image->figures->stats.page_size;

    paint_unparsed(brush, span->first_page);
    if (span->kind == SLM_SPAN_CHUNKS) {
        paint_chunks(brush, span);
    } else if (span->kind == SLM_SPAN_RUN) {
        paint(brush, CLASS_RUN, span->pages, page_size, page_size);
    } else {
        paint(brush, CLASS_FREE, span->pages, 0, page_size);
    }
}

static size_t divide_up(size_t value, size_t divisor)
{
    return value / divisor + (value % divisor != 0);
}

static void choose_scale(picture *image, size_t page_count, size_t most_cells)
{
    size_t used_end = image->figures->used_end;
    size_t needed = used_end > 0 && used_end < page_count / 4 ? used_end : page_count;

    image->pages_per_cell = 1;
    while (divide_up(needed, image->pages_per_cell) > most_cells) {
        image->pages_per_cell *= 2;
    }
    image->cell_count = slm_min(divide_up(page_count, image->pages_per_cell), most_cells);
    image->shown_pages = slm_min(page_count, image->cell_count * image->pages_per_cell);
}

void picture_make(picture *image, const survey *figures, size_t most_cells)
{
    size_t page_count = figures->stats.capacity / figures->stats.page_size;
    slm_text quiet = slm_text_in(NULL, 0);
    painter brush = {image, 0};
    snapshot shot;

    *image = (picture){.figures = figures};
    choose_scale(image, page_count, most_cells);
    image->cells = cli_zeroed(image->cell_count, sizeof(cell));
    if (snapshot_open(&shot, figures->source, &quiet) && shot.view.page_count == page_count) {
        pages_walk(&shot.view, paint_span, &brush, &quiet);
    }
    snapshot_close(&shot);
    paint_unparsed(&brush, page_count);
}

void picture_release(picture *image)
{
    free(image->cells);
    image->cells = NULL;
}

unsigned cell_class(const cell *place)
{
    unsigned most = 0;

    for (unsigned content = 1; content < CLASS_FREE; content++) {
        if (place->pages[content] > place->pages[most]) {
            most = content;
        }
    }
    return place->pages[most] > 0 ? most : CLASS_FREE;
}

static unsigned in_steps(uint64_t part, uint64_t whole, unsigned steps)
{
    if (part == 0 || part >= whole) {
        return part == 0 ? 0 : steps;
    }
    size_t nearest = (size_t)((double)part / (double)whole * steps + 0.5);

    return (unsigned)slm_min(slm_max(nearest, 1), steps - 1);
}

unsigned cell_used(const cell *place, unsigned steps)
{
    return in_steps(place->used_bytes, place->room_bytes, steps);
}

unsigned cell_taken(const cell *place, unsigned steps)
{
    size_t taken = 0;

    for (unsigned content = 0; content < CLASS_FREE; content++) {
        taken += place->pages[content];
    }
    return in_steps(taken, taken + place->pages[CLASS_FREE], steps);
}

picture_line picture_summary(const picture *image)
{
    const survey *figures = image->figures;
    picture_line line;
    slm_text out = slm_text_in(line.text, sizeof line.text);

    slm_text_add(&out, "%s used, %s in free chunks",
                 slm_size_format(survey_used_bytes(figures)).text,
                 slm_size_format(figures->idle_bytes).text);
    if (!figures->has_no_size) {
        slm_text_add(&out, ", %s in free pages (largest run %s)",
                     slm_size_format(figures->stats.free_bytes).text,
                     slm_size_format(figures->stats.largest_free_run).text);
    }
    return line;
}

picture_line picture_scale(const picture *image)
{
    const slm_stats *stats = &image->figures->stats;
    size_t hidden = stats->capacity - image->shown_pages * stats->page_size;
    picture_line line;
    slm_text out = slm_text_in(line.text, sizeof line.text);

    if (image->pages_per_cell == 1) {
        slm_text_add(&out, "A cell is one page of %s.", slm_size_format(stats->page_size).text);
    } else {
        slm_text_add(&out, "A cell is %s and shows its commonest class.",
                     slm_size_format((uint64_t)image->pages_per_cell * stats->page_size).text);
    }
    if (hidden > 0) {
        slm_text_add(&out, " The last %s is free and not drawn.", slm_size_format(hidden).text);
    }
    return line;
}

picture_line picture_legend(const picture *image, unsigned content)
{
    static const char *const others[] = {"whole pages", "unreadable", "free"};
    picture_line line;
    slm_text out = slm_text_in(line.text, sizeof line.text);

    if (content < CLASS_RUN && image->smallest[content] < image->largest[content]) {
        slm_text_add(&out, "%zu to %zu B chunks", image->smallest[content],
                     image->largest[content]);
    } else if (content < CLASS_RUN && !slm_is_power_of_two(image->largest[content])) {
        slm_text_add(&out, "%zu B chunks", image->largest[content]);
    } else if (content < CLASS_RUN) {
        slm_text_add(&out, "%s chunks", slm_size_format(image->largest[content]).text);
    } else {
        slm_text_add(&out, "%s", others[content - CLASS_RUN]);
    }
    slm_text_add(&out, ": %zu page%s", image->pages[content],
                 image->pages[content] == 1 ? "" : "s");
    if (content < CLASS_RUN) {
        slm_text_add(&out, ", %u%% full",
                     in_steps(image->used_bytes[content], image->room_bytes[content], 100));
    }
    return line;
}
