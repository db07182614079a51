#include "dict/inspect.h"

#include "dict/checker.h"

#include <inttypes.h>
#include <string.h>

static bool open_checker(slm_checker *check, const slm_view *pool, slm_text *why)
{
    const slm_pool *header = &pool->header;
    uintptr_t end = (uintptr_t)header->end;
    uintptr_t name = (uintptr_t)header->log_context - (uintptr_t)header->start;
    size_t page_size = (size_t)1 << pool->page_shift;

    *check = (slm_checker){.pool = pool,
                           .why = why,
                           .extra = slm_align_up(end, page_size),
                           .geometry = slm_dict_geometry_of(end - pool->address)};
    if (header->root != header->start || name == 0 || name >= 2 * page_size ||
        pool->page_count < 2 ||
        !slm_check_read(check, (uintptr_t)header->root, &check->root, sizeof check->root) ||
        memcmp(check->root.magic, SLM_DICT_MAGIC, sizeof check->root.magic) != 0) {
        return slm_fault(why, "dictionary: the pool does not begin with a dictionary's root");
    }
    if (check->root.version != SLM_DICT_VERSION) {
        return slm_fault(why, "dictionary: its format is version %" PRIu64 ", and we know %u",
                         check->root.version, SLM_DICT_VERSION);
    }
    return slm_check_read(check, check->extra, &check->state, sizeof check->state);
}

bool slm_dict_view_counters(const slm_view *pool, slm_dict_counters *counters, slm_text *why)
{
    slm_checker check;

    if (!open_checker(&check, pool, why)) {
        return false;
    }
    *counters = check.state.counters;
    return true;
}

bool slm_dict_view_room(const slm_view *pool, slm_dict_room *room, slm_text *why)
{
    slm_checker check;

    if (!open_checker(&check, pool, why)) {
        return false;
    }
    *room = check.state.room;
    return true;
}

static bool check_stage(const slm_checker *check)
{
    slm_item item;

    if (check->state.staged == 0) {
        return true;
    }
    if (!slm_check_read(check, check->extra + check->geometry.stage, &item, sizeof item)) {
        return false;
    }
    if (check->depth == SLM_DERIVED || !slm_item_is_well_formed(&item) || item.key_length == 0 ||
        item.type == SLM_DICT_LIST || slm_item_size(&item) > check->geometry.stage_size) {
        return slm_fault(check->why, "dictionary: the staged copy of an entry is invalid");
    }
    return true;
}

/* Each node is the more urgent of its children, and a leaf without a page is blank. */
static bool check_deadlines(const slm_checker *check)
{
    size_t leaves = check->geometry.leaf_count;

    for (size_t node = 1; node < 2 * leaves; node++) {
        uint64_t own = 0;
        uint64_t left = 0;
        uint64_t right = 0;

        if (node >= leaves && node - leaves < check->pool->page_count) {
            continue;
        }
        if (!slm_check_read_deadline(check, node, &own) ||
            (node < leaves && !(slm_check_read_deadline(check, 2 * node, &left) &&
                                slm_check_read_deadline(check, 2 * node + 1, &right)))) {
            return false;
        }
        if (own != (left > right ? left : right)) {
            return slm_fault(check->why, "dictionary: deadline %zu does not match those below it",
                             node);
        }
    }
    return true;
}

static bool check_totals(const slm_checker *check)
{
    uint64_t owned = 2 + check->entries + check->elements; /* with the root and the name */
    uint64_t taken = 0;
    slm_step step;

    if (check->entries != check->state.counters.entries) {
        return slm_fault(check->why, "dictionary: it counts %" PRIu64 " entries but has %" PRIu64,
                         check->state.counters.entries, check->entries);
    }
    for (size_t index = 0; index < check->pool->page_count; index += step.span.pages) {
        if (!slm_view_step(check->pool, index, &step, check->why)) {
            return false;
        }
        taken += step.span.kind == SLM_SPAN_RUN ? 1 : step.span.chunks_used;
    }
    return taken == owned ||
           slm_fault(check->why,
                     "dictionary: it owns %" PRIu64 " blocks, but %" PRIu64 " are taken", owned,
                     taken);
}

static bool check_to_depth(slm_checker *check, enum slm_depth depth)
{
    check->depth = depth;
    return (depth == SLM_LINKS || slm_view_check(check->pool, check->why)) && check_stage(check) &&
           slm_check_links(check) &&
           (depth != SLM_DERIVED || (check_deadlines(check) && check_totals(check)));
}

bool slm_dict_view_check(const slm_view *pool, slm_text *why)
{
    slm_checker check;

    return open_checker(&check, pool, why) &&
           check_to_depth(&check, check.state.busy != 0 ? SLM_LINKS : SLM_DERIVED);
}

bool slm_dict_view_links(const slm_view *pool, slm_text *why)
{
    slm_checker check;

    return open_checker(&check, pool, why) && check_to_depth(&check, SLM_LINKS);
}

bool slm_dict_view_recoverable(const slm_view *pool, slm_text *why)
{
    slm_checker check;

    return open_checker(&check, pool, why) && check_to_depth(&check, SLM_BLOCKS);
}

bool slm_dict_view_sound(const slm_view *pool, slm_text *why)
{
    slm_checker check;

    return open_checker(&check, pool, why) && check_to_depth(&check, SLM_DERIVED);
}
