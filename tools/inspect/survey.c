#include "inspect/survey.h"

#include "dict/inspect.h"
#include "heap/observe/inspect.h"
#include "inspect/pages.h"
#include "os/system.h"

#define ATTEMPTS    8U
#define PATIENCE_MS 250U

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
        found->has_no_size = (view->annex.blank_bodies & SLM_ANNEX_NO_SIZE) != 0;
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
        pages_count(found, &shot.view, &why);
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
