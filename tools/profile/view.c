#include "profile/view.h"

#include "cli.h"
#include "profile/read.h"

#include <stdlib.h>
#include <string.h>

profile_totals view_totals(const record_set *records)
{
    profile_totals totals = {.interval = records->header->interval};

    for (size_t i = 0; i < records->count; i++) {
        const slm_record *record = records->processes[i].record;

        totals.interval = totals.interval != 0 ? totals.interval : record->interval;
        totals.samples += record->samples;
        totals.refusals += record->refusals;
        totals.lost_stacks += record->lost_stacks;
        totals.lost_samples += record->lost_samples;
        totals.has_gaps |= record->has_gaps != 0;
    }
    return totals;
}

program_name view_program(const slm_record *record)
{
    program_name name = {{0}};

    memcpy(name.text, record->name, sizeof record->name);
    return name;
}

/* ---- Merging ---- */

static int compare_text(const char *a, const char *b)
{
    return a == b ? 0 : strcmp(a, b);
}

/* Without lines, people cannot tell the calls in one function apart. */
static const char *place_of(const named_frame *frame, bool exact)
{
    return exact || frame->file != NULL ? frame->key : frame->label;
}

static int compare_frames(const held_stack *a, const held_stack *b, bool exact)
{
    int order = strcmp(a->program.text, b->program.text);

    for (size_t i = 0; order == 0 && i < slm_min(a->depth, b->depth); i++) {
        order = compare_text(place_of(a->frames[i], exact), place_of(b->frames[i], exact));
    }
    return order != 0 ? order : (a->depth > b->depth) - (a->depth < b->depth);
}

static int compare_places(const void *left, const void *right)
{
    return compare_frames(left, right, true);
}

static int compare_callers(const void *left, const void *right)
{
    return compare_frames(left, right, false);
}

static int compare_labels(const void *left, const void *right)
{
    const held_stack *a = left;
    const held_stack *b = right;
    int order = strcmp(a->program.text, b->program.text);

    for (size_t i = 1; order == 0 && i <= slm_min(a->depth, b->depth); i++) {
        order = compare_text(a->frames[a->depth - i]->label, b->frames[b->depth - i]->label);
    }
    return order != 0 ? order : (a->depth > b->depth) - (a->depth < b->depth);
}

static int compare_sizes(const void *left, const void *right)
{
    const held_stack *a = left;
    const held_stack *b = right;

    return a->bytes != b->bytes ? (a->bytes > b->bytes ? -1 : 1) : compare_places(a, b);
}

/* Sorts, adds up the stacks that compare equal, and returns how many do not come to nothing. */
static size_t merge(held_stack *stacks, size_t count, int (*compare)(const void *, const void *))
{
    size_t kept = 0;

    qsort(stacks, count, sizeof *stacks, compare);
    for (size_t i = 0; i < count;) {
        held_stack sum = stacks[i++];

        for (; i < count && compare(&sum, &stacks[i]) == 0; i++) {
            sum.bytes += stacks[i].bytes;
            sum.blocks += stacks[i].blocks;
        }
        if (sum.bytes != 0) {
            stacks[kept++] = sum;
        }
    }
    return kept;
}

held_stack *view_by_callers(const profile_view *view, size_t depth, size_t *count)
{
    held_stack *stacks = cli_zeroed(view->count, sizeof *stacks);

    for (size_t i = 0; i < view->count; i++) {
        stacks[i] = view->stacks[i];
        stacks[i].depth = slm_min(stacks[i].depth, depth);
    }
    *count = merge(stacks, view->count, compare_callers);
    qsort(stacks, *count, sizeof *stacks, compare_sizes);
    return stacks;
}

held_stack *view_by_labels(const profile_view *view, size_t *count)
{
    held_stack *stacks = cli_zeroed(view->count, sizeof *stacks);

    memcpy(stacks, view->stacks, view->count * sizeof *stacks);
    size_t merged = merge(stacks, view->count, compare_labels);

    *count = 0;
    for (size_t i = 0; i < merged; i++) {
        if (stacks[i].bytes > 0) {
            stacks[(*count)++] = stacks[i];
        }
    }
    return stacks;
}

const char *view_label(const profile_view *view, const held_stack *stack, size_t level)
{
    if (view->several_programs && level-- == 0) {
        return stack->program.text;
    }
    return level < stack->depth ? stack->frames[stack->depth - 1 - level]->label : NULL;
}

static void settle(profile_view *view)
{
    view->count = merge(view->stacks, view->count, compare_places);
    view->several_programs =
        view->count > 0 &&
        strcmp(view->stacks[0].program.text, view->stacks[view->count - 1].program.text) != 0;
    qsort(view->stacks, view->count, sizeof *view->stacks, compare_sizes);
    view->bytes = 0;
    view->blocks = 0;
    for (size_t i = 0; i < view->count; i++) {
        view->bytes += view->stacks[i].bytes;
        view->blocks += view->stacks[i].blocks;
    }
}

/* ---- Choosing the amounts ---- */

/* Whether the view adds up a tree's processes. A refusal is one process's own affair, unless they
 * share the limit. */
static bool is_of_tree(const profile_view *view)
{
    return view->records->header->is_tree != 0 &&
           (view->kind != VIEW_REFUSAL || (view->refused != NULL && view->refused->shares_limit));
}

static bool covers(const profile_view *view, const profiled_process *process)
{
    const slm_profile_file *header = view->records->header;
    const slm_member *member = &process->member;

    if (!is_of_tree(view)) {
        return view->kind != VIEW_REFUSAL || process->record == view->refused;
    }
    if (view->kind == VIEW_REFUSAL) {
        return process->record->shares_limit &&
               (member->ended == 0 || member->last_refusal == header->refusal_epoch);
    }
    return view->kind != VIEW_PEAK || member->ended == 0 || member->last_peak == header->peak_epoch;
}

/* What a child has inherited is part of its own heap, but the tree counts it once, in the parent.
 */
static slm_amount amount_of(const profile_view *view, const slm_record *record,
                            const slm_site *site)
{
    const slm_profile_file *header = view->records->header;
    bool inherited = (const char *)site < (const char *)record + record->own_from;
    bool tree = is_of_tree(view);

    if (inherited && (tree || view->kind == VIEW_ALLOCATED)) {
        return (slm_amount){0};
    }
    switch (view->kind) {
    case VIEW_PEAK:
        return tree ? slm_site_at(site, SLM_TREE_PEAK, header->peak_epoch)
                    : slm_site_at(site, SLM_OWN_PEAK, record->epochs[SLM_OWN_PEAK]);
    case VIEW_REFUSAL:
        return tree ? slm_site_at(site, SLM_TREE_REFUSAL, header->refusal_epoch)
                    : slm_site_at(site, SLM_OWN_REFUSAL, record->epochs[SLM_OWN_REFUSAL]);
    case VIEW_ALLOCATED:
        return site->allocated;
    default:
        return site->live;
    }
}

static held_stack stack_of(const profile_view *view, const slm_record *record, const slm_site *site,
                           slm_amount amount)
{
    held_stack stack = {.program = view_program(record),
                        .bytes = (double)amount.bytes,
                        .blocks = (double)amount.blocks / SLM_BLOCK_FRACTIONS};

    stack.frames = frames_of_site(view->frames, record, site, &stack.depth);
    return stack;
}

static void add_stack(profile_view *view, held_stack stack)
{
    if (slm_is_power_of_two(view->count)) {
        view->stacks = cli_resize(view->stacks, 2 * view->count, sizeof *view->stacks);
    }
    view->stacks[view->count++] = stack;
}

static void add_process(profile_view *view, const slm_record *record)
{
    view->process_count++;
    view->last_process = record;
    for (const slm_item *item = NULL; (item = slm_record_next(record, item)) != NULL;) {
        const slm_site *site = (const slm_site *)item;
        slm_amount amount =
            item->kind == SLM_ITEM_SITE ? amount_of(view, record, site) : (slm_amount){0};

        if (amount.bytes != 0) {
            add_stack(view, stack_of(view, record, site, amount));
        }
    }
}

profile_view view_make(const record_set *records, enum view_kind kind, frame_table *frames)
{
    profile_view view = {.kind = kind, .records = records, .frames = frames};
    const slm_record *refused =
        records->first_refused != 0 ? records->processes[records->first_refused - 1].record : NULL;

    view.stacks = cli_zeroed(1, sizeof *view.stacks);
    if (kind == VIEW_REFUSAL && refused != NULL && refused->refused_site != 0) {
        view.refused = refused;
        view.refused_request = stack_of(&view, refused, slm_site_of(refused, refused->refused_site),
                                        (slm_amount){refused->refused_bytes, SLM_BLOCK_FRACTIONS});
    }
    for (size_t i = 0; i < records->count; i++) {
        if (covers(&view, &records->processes[i])) {
            add_process(&view, records->processes[i].record);
        }
    }
    settle(&view);
    return view;
}

void view_subtract(profile_view *view, const record_set *earlier)
{
    profile_view before = view_make(earlier, view->kind, view->frames);

    view->stacks = cli_resize(view->stacks, view->count + before.count, sizeof *view->stacks);
    for (size_t i = 0; i < before.count; i++) {
        held_stack *stack = &view->stacks[view->count++];

        *stack = before.stacks[i];
        stack->bytes = -stack->bytes;
        stack->blocks = -stack->blocks;
    }
    view->is_growth = true;
    view_release(&before);
    settle(view);
}

void view_release(profile_view *view)
{
    free(view->stacks);
}
