#include "inspect/survey.h"

#include "dict/inspect.h"
#include "heap/observe/inspect.h"
#include "os/system.h"

/* Past this the pool is taken for lost: a forged size must not keep us reading for hours. */
#define MOST_UNPARSED ((size_t)1 << 20)
#define ATTEMPTS      8U
#define PATIENCE_MS   250U

size_t survey_walk(const slm_view *view, void (*visit)(const slm_span *span, void *context),
                   void *context, slm_text *why)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t unparsed = 0;
    size_t index = 0;
    slm_step step;

    while (index < view->page_count && unparsed < MOST_UNPARSED) {
        if (slm_view_step(view, index, &step, unparsed == 0 ? why : &quiet)) {
            visit(&step.span, context);
            index += step.span.pages;
        } else {
            unparsed++;
            index++;
        }
    }
    return unparsed + (view->page_count - index);
}

static void count_span(const slm_span *span, void *context)
{
    survey *found = context;
    slm_stats *stats = &found->stats;

    if (span->kind == SLM_SPAN_FREE) {
        found->free_runs++;
        stats->largest_free_run = slm_max(stats->largest_free_run, span->pages * stats->page_size);
        return;
    }
    found->used_end = span->first_page + span->pages;
    if (span->kind == SLM_SPAN_RUN) {
        found->runs++;
        found->run_pages += span->pages;
    } else {
        stats->slots[slm_low_bit(span->chunk_size) - SLM_MIN_SHIFT].pages++;
        found->idle_bytes += (span->chunks - span->chunks_used) * span->chunk_size;
    }
}

static void count_pages(survey *found, const slm_view *view, slm_text *why)
{
    slm_stats *stats = &found->stats;
    bool parsed = slm_view_stats(view, stats, why);
    slm_text quiet = slm_text_in(NULL, 0);

    /* The library stops at a fault, so all that comes from the pages is counted again. */
    stats->largest_free_run = 0;
    for (size_t slot = 0; slot < stats->slot_count; slot++) {
        stats->slots[slot].pages = 0;
    }
    found->unparsed_pages = survey_walk(view, count_span, found, parsed ? why : &quiet);
    if (found->unparsed_pages > 0) {
        found->used_end = view->page_count;
    }
    if (view->header.free_pages > view->page_count) {
        stats->free_bytes = stats->capacity;
        slm_fault(why->length == 0 ? why : &quiet, "header: more pages are free than exist");
    }
}

static bool read_dict_figures(survey *found, const slm_view *view, slm_text *why)
{
    slm_dict_room room;

    if (!slm_dict_view_counters(view, &found->dict, why) || !slm_dict_view_room(view, &room, why)) {
        return false;
    }
    found->failed = (failed_writes){room.too_large, room.no_page, room.full, room.last_failed_size};
    return true;
}

static void read_users_figures(survey *found, const slm_view *view, slm_text *why)
{
    if (view->has_annex) {
        found->has_heap = slm_heap_view_usage(view, &found->heap, why);
    } else if (found->source->kind == SUBJECT_DICT) {
        found->has_dict = read_dict_figures(found, view, why);
    }
    if (found->has_heap && found->heap.shared) {
        found->owner_count = slm_min(slm_heap_view_owners(view, found->owners, SURVEY_MOST_OWNERS),
                                     SURVEY_MOST_OWNERS);
    }
}

bool survey_once(survey *found, const subject *source)
{
    snapshot shot;

    *found = (survey){.source = source};
    slm_text why = slm_text_in(found->fault, sizeof found->fault);
    slm_text quiet = slm_text_in(NULL, 0);
    bool opened = snapshot_open(&shot, source, &why);

    if (opened) {
        count_pages(found, &shot.view, &why);
        read_users_figures(found, &shot.view, why.length == 0 ? &why : &quiet);
    }
    snapshot_close(&shot);
    return opened;
}

bool survey_take(survey *found, const subject *source)
{
    uint64_t deadline = slm_coarse_ms() + PATIENCE_MS;
    bool opened = survey_once(found, source);

    for (unsigned attempt = 1;
         found->fault[0] != '\0' && attempt < ATTEMPTS && slm_coarse_ms() < deadline; attempt++) {
        cli_sleep(attempt);
        opened = survey_once(found, source);
    }
    return opened;
}

size_t survey_used_bytes(const survey *found)
{
    size_t taken = found->stats.capacity - found->stats.free_bytes;

    return taken - slm_min(found->idle_bytes, taken);
}

uint64_t survey_failures(const survey *found)
{
    uint64_t failures = 0;

    if (found->has_heap) {
        return found->heap.failures;
    }
    for (size_t slot = 0; slot < found->stats.slot_count; slot++) {
        failures += found->stats.slots[slot].failures;
    }
    return failures;
}
