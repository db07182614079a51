#include "dict/window.h"

#include "dict/hash.h"
#include "pool/walk.h"

#define LEAST_HOLES    48U
#define TRIED_HOLES    48U
#define TRIED_PER_SLOT 2U /* partly used pages of each chunk size */
#define TRIED_RANDOM   32U
#define SEARCH_WORK    128U
/* Moving a block misses the cache a few times, which takes as long as copying this many bytes. */
#define BLOCK_COST 1024U
/* For each page that has nowhere to go: more than any window that lacks nothing. */
#define LACKING_COST ((uint64_t)1 << 38)

typedef struct search {
    slm_call *call;
    slm_window *window;
    slm_view view;
    size_t longest_hole;
    uint64_t best_cost;
} search;

/* What emptying one window would take. */
typedef struct estimate {
    uint64_t cost;
    size_t pages;                 /* of its runs that move, and of its own free ones */
    size_t chunks[SLM_MAX_SLOTS]; /* likewise */
    size_t long_runs;             /* of over a page: only these need more than any free page */
    uint32_t lengths[SLM_MOST_HOLES];
} estimate;

size_t slm_holes_reserve(slm_holes *holes, size_t pages, size_t first, size_t window_pages)
{
    struct slm_hole *best = NULL;

    for (struct slm_hole *hole = holes->list; hole < holes->list + holes->count; hole++) {
        if (hole->pages >= pages && hole->first - first >= window_pages &&
            (best == NULL || hole->pages < best->pages)) {
            best = hole;
        }
    }
    if (best == NULL) {
        return 0;
    }
    best->first += (uint32_t)pages;
    best->pages -= (uint32_t)pages;
    return best->first - pages;
}

static bool holds_leaving(const search *hunt, const slm_span *span)
{
    return hunt->window->leaving != NULL &&
           slm_dict_page_of(hunt->call->dict, hunt->window->leaving) == span->first_page;
}

/* The deadline is asked first, since reading the entry would miss the cache. */
static bool has_to_move(const search *hunt, const slm_span *run)
{
    slm_call *call = hunt->call;

    return !holds_leaving(hunt, run) &&
           !(slm_call_is_due(call, call->dict->geometry.leaf_count + run->first_page) &&
             slm_window_drops(call, (const slm_item *)run->address));
}

static bool add_span(const search *hunt, const slm_span *span, size_t end, estimate *sum)
{
    if (span->kind == SLM_SPAN_FREE) {
        sum->pages += slm_min(span->pages, end - span->first_page);
    } else if (span->kind == SLM_SPAN_CHUNKS) {
        size_t staying = holds_leaving(hunt, span);

        sum->chunks[slm_low_bit(span->chunk_size) - SLM_MIN_SHIFT] += span->chunks - staying;
        sum->cost += (span->chunks_used - staying) * (span->chunk_size + BLOCK_COST);
    } else if (has_to_move(hunt, span)) {
        if (span->pages > 1) {
            if (span->pages > slm_max(hunt->longest_hole, hunt->window->pages - 1) ||
                sum->long_runs == SLM_COUNT(sum->lengths)) {
                return false;
            }
            sum->lengths[sum->long_runs++] = (uint32_t)span->pages;
        }
        sum->pages += span->pages;
        sum->cost += ((uint64_t)span->pages << hunt->view.page_shift) + BLOCK_COST;
    }
    return sum->cost < hunt->best_cost;
}

/* How many more free pages the move would need. False if free chunks cannot add up to so many. */
static bool count_lacking_pages(const slm_dict *dict, const estimate *sum, size_t *lacking)
{
    size_t pages = sum->pages;
    size_t in_chunks = 0;

    for (unsigned slot = 0; slot < slm_slot_count(dict->page_shift); slot++) {
        size_t spare = dict->pool->counters[slot].total - dict->pool->counters[slot].used;
        size_t per_page = slm_usable_chunks(slot + SLM_MIN_SHIFT, dict->page_shift);

        if (sum->chunks[slot] > spare) {
            pages += (sum->chunks[slot] - spare + per_page - 1) / per_page;
        } else if (spare > 0) {
            in_chunks += (spare - sum->chunks[slot]) / per_page;
        }
    }
    *lacking = pages - slm_min(pages, dict->pool->free_pages);
    return *lacking <= in_chunks;
}

/* Returns the longest run that finds no hole, or 0. Each such run adds to the cost. */
static size_t reserve_holes(const slm_window *window, size_t first, estimate *sum)
{
    size_t longest = 0;
    slm_holes holes;

    holes.count = window->holes.count;
    memcpy(holes.list, window->holes.list, holes.count * sizeof *holes.list);
    for (size_t i = 0; i < sum->long_runs; i++) {
        if (slm_holes_reserve(&holes, sum->lengths[i], first, window->pages) == 0) {
            longest = slm_max(longest, sum->lengths[i]);
            sum->cost += sum->lengths[i] * LACKING_COST;
        }
    }
    return longest;
}

static bool estimate_window(const search *hunt, size_t first, estimate *sum)
{
    slm_text quiet = slm_text_in(NULL, 0);
    size_t end = first + hunt->window->pages;
    slm_step step;

    memset(sum, 0, offsetof(estimate, lengths));
    for (size_t page = first; page < end; page += step.span.pages) {
        if (!slm_view_step(&hunt->view, page, &step, &quiet) ||
            !add_span(hunt, &step.span, end, sum)) {
            return false;
        }
    }
    return true;
}

static void try_window(search *hunt, size_t first)
{
    slm_window *window = hunt->window;
    size_t pages = 0;
    estimate sum;

    if (slm_window_overlaps(window->parent, first, window->pages) ||
        !estimate_window(hunt, first, &sum) || (window->parent != NULL && sum.cost == 0) ||
        !count_lacking_pages(hunt->call->dict, &sum, &pages)) {
        return;
    }
    size_t hole = reserve_holes(window, first, &sum);

    sum.cost += (uint64_t)pages << (hunt->view.page_shift + 1);
    if (sum.cost < hunt->best_cost && hole < window->pages) {
        hunt->best_cost = sum.cost;
        window->first = first;
        window->lacking_hole = hole;
        window->lacking_pages = pages;
    }
}

static bool is_inside_a_run(const slm_page *page)
{
    return slm_page_kind(page) == SLM_KIND_RUN && (page->slab == 0 || page->slab == SLM_RUN_BODY);
}

/* A window starts where a span does: this is the nearest at or before `page`, unless that is far.
 */
static void try_from(search *hunt, size_t page)
{
    const slm_dict *dict = hunt->call->dict;
    size_t pages = hunt->window->pages;
    size_t lowest = slm_dict_own_pages(dict);

    page = slm_max(slm_min(page, hunt->view.page_count - pages), lowest);
    for (size_t steps = 0; is_inside_a_run(&dict->pool->pages[page]); steps++, page--) {
        if (steps == pages) {
            return;
        }
    }
    try_window(hunt, page);
}

/* The windows that start and that end with these pages. */
static void try_around(search *hunt, size_t first, size_t count)
{
    size_t pages = hunt->window->pages;

    try_from(hunt, first);
    if (count < pages) {
        try_from(hunt, first - slm_min(first, pages - count));
    }
}

static void try_beside_free_memory(search *hunt)
{
    const slm_dict *dict = hunt->call->dict;
    const slm_window *window = hunt->window;

    if (window->leaving != NULL) {
        size_t size = (size_t)slm_item_size(&window->leaving->item);

        try_around(hunt, slm_dict_page_of(dict, window->leaving),
                   slm_pages_for(size, dict->page_shift));
    }
    for (size_t i = 0; i < slm_min(window->holes.count, TRIED_HOLES); i++) {
        try_around(hunt, window->holes.list[i].first, window->holes.list[i].pages);
    }
    for (unsigned slot = 0; slot < slm_slot_count(dict->page_shift); slot++) {
        const slm_page *head = &slm_pool_slots(dict->pool)[slot];
        const slm_page *page = head->next;

        for (size_t i = 0; i < TRIED_PER_SLOT && page != head; i++, page = page->next) {
            try_around(hunt, (size_t)(page - dict->pool->pages), 1);
        }
    }
}

static void try_at_random(search *hunt)
{
    slm_call *call = hunt->call;
    const uint64_t seed[2] = {call->hash, call->dict->state->counters.failures};

    for (uint32_t i = 0; i < slm_min(TRIED_RANDOM, hunt->view.page_count); i++) {
        uint32_t draw[3] = {call->effort.steps, call->effort.work, i};

        try_from(hunt, (size_t)(slm_hash(seed, (const unsigned char *)draw, sizeof draw) %
                                hunt->view.page_count));
    }
}

static void collect_holes(search *hunt)
{
    const slm_pool *pool = hunt->call->dict->pool;
    slm_holes *holes = &hunt->window->holes;
    size_t most = slm_min(LEAST_HOLES + hunt->window->pages, SLM_MOST_HOLES);

    holes->count = 0;
    for (const slm_page *run = pool->free.next; run != &pool->free && holes->count < most;
         run = run->next) {
        holes->list[holes->count++] =
            (struct slm_hole){(uint32_t)(run - pool->pages), (uint32_t)run->slab};
        hunt->longest_hole = slm_max(hunt->longest_hole, run->slab);
    }
}

bool slm_window_choose(slm_call *call, slm_window *window, enum slm_places places)
{
    slm_text quiet = slm_text_in(NULL, 0);
    search hunt = {.call = call, .window = window, .best_cost = UINT64_MAX};

    if (!slm_view_open_local(&hunt.view, call->dict->pool, &quiet) ||
        slm_dict_own_pages(call->dict) + window->pages > hunt.view.page_count) {
        return false;
    }
    collect_holes(&hunt);
    call->effort.work += SEARCH_WORK;
    if (places == SLM_SAME_PLACE) {
        try_from(&hunt, window->first);
    } else if (places == SLM_NEAR_FREE_MEMORY) {
        try_beside_free_memory(&hunt);
    }
    if (places != SLM_SAME_PLACE && hunt.best_cost >= LACKING_COST) {
        try_at_random(&hunt);
    }
    return hunt.best_cost != UINT64_MAX;
}
