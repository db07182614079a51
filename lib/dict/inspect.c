#include "dict/format.h"
#include "dict/hash.h"

#include <inttypes.h>
#include <stdlib.h>

#define BUCKETS_PER_READ 256U

enum rigour {
    LINKS,   /* the links that no death breaks; the pool may be half-written */
    BLOCKS,  /* the pool too, and that those links lead to its blocks */
    DERIVED, /* also all that a recovery would derive */
};

typedef struct survey {
    const slm_view *pool;
    slm_text *why;
    enum rigour rigour;
    uintptr_t extra;
    slm_dict_geometry geometry;
    slm_dict_root root;
    slm_dict_state state;
    unsigned char *key; /* room for the longest */
    uint64_t budget;    /* bytes that a walk can still meet unless it goes round in a circle */
    uint64_t entries;
    uint64_t elements;
} survey;

static bool fetch(const survey *look, uintptr_t address, void *buffer, size_t size)
{
    return slm_view_read(look->pool, address, buffer, size, look->why);
}

static uint64_t page_bytes(const survey *look)
{
    return (uint64_t)look->pool->page_count << look->pool->page_shift;
}

static bool open_survey(survey *look, const slm_view *pool, slm_text *why)
{
    const slm_pool *header = &pool->header;
    uintptr_t end = (uintptr_t)header->end;
    uintptr_t name = (uintptr_t)header->log_context - (uintptr_t)header->start;
    size_t page_size = (size_t)1 << pool->page_shift;

    *look = (survey){.pool = pool,
                     .why = why,
                     .extra = slm_align_up(end, page_size),
                     .geometry = slm_dict_geometry_of(end - pool->address)};
    if (header->root != header->start || name == 0 || name >= 2 * page_size ||
        pool->page_count < 2 ||
        !fetch(look, (uintptr_t)header->root, &look->root, sizeof look->root) ||
        memcmp(look->root.magic, SLM_DICT_MAGIC, sizeof look->root.magic) != 0) {
        return slm_fault(why, "dictionary: the pool does not begin with a dictionary's root");
    }
    if (look->root.version != SLM_DICT_VERSION) {
        return slm_fault(why, "dictionary: its format is version %" PRIu64 ", and we know %u",
                         look->root.version, SLM_DICT_VERSION);
    }
    return fetch(look, look->extra, &look->state, sizeof look->state);
}

bool slm_dict_view_counters(const slm_view *pool, slm_dict_counters *counters, slm_text *why)
{
    survey look;

    if (!open_survey(&look, pool, why)) {
        return false;
    }
    *counters = look.state.counters;
    return true;
}

static uintptr_t address_of(const survey *look, slm_ref ref)
{
    return look->pool->address + ((uintptr_t)ref << SLM_REF_SHIFT);
}

/* From the first page. A place before it comes out as huge. */
static uint64_t offset_of(const survey *look, slm_ref ref)
{
    return ((uint64_t)ref << SLM_REF_SHIFT) -
           ((uintptr_t)look->pool->header.start - look->pool->address);
}

static bool wrong(const survey *look, slm_ref ref, const char *fault)
{
    slm_fault(look->why, "dictionary: the block at %p %s", (void *)address_of(look, ref), fault);
    return false;
}

static bool is_well_formed(const slm_item *item)
{
    switch (item->type) {
    case SLM_DICT_BOOLEAN:
        return item->key_length > 0 && item->length == 1;
    case SLM_DICT_NUMBER:
        return item->length == sizeof(double);
    case SLM_DICT_LIST:
        return item->key_length > 0;
    default:
        return item->type == SLM_DICT_STRING;
    }
}

static bool check_taken(const survey *look, slm_ref ref, uint64_t size)
{
    unsigned page_shift = look->pool->page_shift;
    size_t offset = (size_t)offset_of(look, ref);
    size_t within = offset & (((size_t)1 << page_shift) - 1);
    slm_step step;

    if (!slm_view_step(look->pool, offset >> page_shift, &step, look->why)) {
        return false;
    }
    bool taken =
        step.span.kind == SLM_SPAN_RUN && within == 0 && step.span.pages << page_shift == size;

    if (step.span.chunk_size == size && within % size == 0) {
        size_t bit = within / (size_t)size;

        taken = (step.map[bit / SLM_WORD_BITS] >> bit % SLM_WORD_BITS & 1) != 0;
    }
    return taken || wrong(look, ref, "is not taken from the pool, or has another size");
}

/* Reads the head of an entry or of an element; `size` tells which. */
static bool read_item(survey *look, slm_ref ref, slm_item *item, size_t size)
{
    uint64_t offset = offset_of(look, ref);

    if (offset > page_bytes(look) - size) {
        return wrong(look, ref, "lies outside the pool's pages");
    }
    if (!fetch(look, address_of(look, ref), item, size)) {
        return false;
    }
    if (!is_well_formed(item) || (item->key_length > 0) != (size == sizeof(slm_entry))) {
        return wrong(look, ref, "has a type or a length that cannot be");
    }
    uint64_t block_size = slm_block_size_for(slm_item_size(item), look->pool->page_shift);

    if (block_size > page_bytes(look) - offset) {
        return wrong(look, ref, "passes the pool's end");
    }
    if (block_size > look->budget) {
        return wrong(look, ref, "is on a chain that never ends");
    }
    look->budget -= block_size;
    return look->rigour == LINKS || check_taken(look, ref, block_size);
}

static bool read_entry(survey *look, slm_ref ref, slm_entry *entry)
{
    return read_item(look, ref, (slm_item *)entry, sizeof *entry);
}

static bool check_list(survey *look, slm_ref list_ref, const slm_entry *list)
{
    slm_ref left = 0;
    uint64_t length = 0;
    slm_element element;

    for (slm_ref ref = list->ends[SLM_LEFT]; ref != 0; ref = element.next[SLM_RIGHT]) {
        if (!read_item(look, ref, (slm_item *)&element, sizeof element)) {
            return false;
        }
        if (look->rigour == DERIVED && element.next[SLM_LEFT] != left) {
            return wrong(look, ref, "does not link back to the element on its left");
        }
        left = ref;
        length++;
    }
    look->elements += length;
    if (look->rigour == DERIVED &&
        (length == 0 || length != list->item.length || left != list->ends[SLM_RIGHT])) {
        return wrong(look, list_ref, "is a list with a wrong length or right end");
    }
    return true;
}

static bool read_deadline(const survey *look, size_t node, uint64_t *urgency)
{
    return fetch(look, look->extra + look->geometry.deadlines + node * sizeof *urgency, urgency,
                 sizeof *urgency);
}

static bool check_deadline(const survey *look, slm_ref ref, const slm_entry *entry)
{
    size_t page = (size_t)(offset_of(look, ref) >> look->pool->page_shift);
    uint64_t urgency = 0;

    return read_deadline(look, look->geometry.leaf_count + page, &urgency) &&
           (urgency >= slm_urgency(entry->expires) ||
            wrong(look, ref, "expires before its page's deadline"));
}

static bool check_key(const survey *look, slm_ref ref, const slm_entry *entry, size_t bucket)
{
    size_t length = entry->item.key_length;

    if (!fetch(look, address_of(look, ref) + sizeof *entry, look->key, length)) {
        return false;
    }
    if ((uint32_t)slm_hash(look->root.seed, look->key, length) != entry->hash ||
        slm_bucket_of(&look->geometry, entry->hash) != bucket) {
        return wrong(look, ref, "has a key that does not match its hash or its bucket");
    }
    return true;
}

static bool check_chain(survey *look, size_t bucket, slm_ref ref)
{
    slm_entry entry;

    for (; ref != 0; ref = entry.chain, look->entries++) {
        if (!read_entry(look, ref, &entry) || !check_key(look, ref, &entry, bucket) ||
            (entry.item.type == SLM_DICT_LIST && !check_list(look, ref, &entry)) ||
            (look->rigour == DERIVED && !check_deadline(look, ref, &entry))) {
            return false;
        }
    }
    return true;
}

static bool check_buckets(survey *look)
{
    slm_ref heads[BUCKETS_PER_READ];

    look->budget = page_bytes(look);
    for (size_t first = 0; first < look->geometry.bucket_count; first += BUCKETS_PER_READ) {
        size_t count = slm_min(BUCKETS_PER_READ, look->geometry.bucket_count - first);

        if (!fetch(look, look->extra + look->geometry.buckets + first * sizeof *heads, heads,
                   count * sizeof *heads)) {
            return false;
        }
        for (size_t i = 0; i < count; i++) {
            if (!check_chain(look, first + i, heads[i])) {
                return false;
            }
        }
    }
    return true;
}

static bool check_index(survey *look)
{
    look->key = malloc(SLM_DICT_MAX_KEY);
    if (look->key == NULL) {
        return slm_fault(look->why, "dictionary: no memory to check it");
    }
    bool sound = check_buckets(look);

    free(look->key);
    return sound;
}

static bool check_order(survey *look)
{
    slm_ref older = 0;
    uint64_t count = 0;
    slm_entry entry;

    look->budget = page_bytes(look);
    for (slm_ref ref = look->state.oldest; ref != 0; ref = entry.newer, count++) {
        if (!read_entry(look, ref, &entry)) {
            return false;
        }
        if (look->rigour == DERIVED && entry.older != older) {
            return wrong(look, ref, "does not link back to the entry used before it");
        }
        older = ref;
    }
    look->budget = page_bytes(look);
    if (look->state.touched != 0 && !read_entry(look, look->state.touched, &entry)) {
        return false;
    }
    if (count > look->entries ||
        (look->rigour == DERIVED && (count != look->entries || older != look->state.newest))) {
        return slm_fault(look->why, "dictionary: the order of use does not match the index");
    }
    return true;
}

static bool check_stage(const survey *look)
{
    slm_item item;

    if (look->state.staged == 0) {
        return true;
    }
    if (!fetch(look, look->extra + look->geometry.stage, &item, sizeof item)) {
        return false;
    }
    if (look->rigour == DERIVED || !is_well_formed(&item) || item.key_length == 0 ||
        item.type == SLM_DICT_LIST || slm_item_size(&item) > look->geometry.stage_size) {
        return slm_fault(look->why, "dictionary: the stage holds what no write leaves there");
    }
    return true;
}

/* Each node is the more urgent of its children, and a leaf without a page is blank. */
static bool check_deadlines(const survey *look)
{
    size_t leaves = look->geometry.leaf_count;

    for (size_t node = 1; node < 2 * leaves; node++) {
        uint64_t own = 0;
        uint64_t left = 0;
        uint64_t right = 0;

        if (node >= leaves && node - leaves < look->pool->page_count) {
            continue;
        }
        if (!read_deadline(look, node, &own) ||
            (node < leaves && !(read_deadline(look, 2 * node, &left) &&
                                read_deadline(look, 2 * node + 1, &right)))) {
            return false;
        }
        if (own != (left > right ? left : right)) {
            return slm_fault(look->why, "dictionary: deadline %zu does not match those below it",
                             node);
        }
    }
    return true;
}

static bool check_totals(const survey *look)
{
    uint64_t owned = 2 + look->entries + look->elements; /* with the root and the name */
    uint64_t taken = 0;
    slm_step step;

    if (look->entries != look->state.counters.entries) {
        return slm_fault(look->why, "dictionary: it counts %" PRIu64 " entries but has %" PRIu64,
                         look->state.counters.entries, look->entries);
    }
    for (size_t index = 0; index < look->pool->page_count; index += step.span.pages) {
        if (!slm_view_step(look->pool, index, &step, look->why)) {
            return false;
        }
        taken += step.span.kind == SLM_SPAN_RUN ? 1 : step.span.chunks_used;
    }
    return taken == owned ||
           slm_fault(look->why, "dictionary: it owns %" PRIu64 " blocks, but %" PRIu64 " are taken",
                     owned, taken);
}

static bool check(survey *look, enum rigour rigour)
{
    look->rigour = rigour;
    return (rigour == LINKS || slm_view_check(look->pool, look->why)) && check_stage(look) &&
           check_index(look) && check_order(look) &&
           (rigour != DERIVED || (check_deadlines(look) && check_totals(look)));
}

bool slm_dict_view_check(const slm_view *pool, slm_text *why)
{
    survey look;

    return open_survey(&look, pool, why) && check(&look, look.state.busy != 0 ? LINKS : DERIVED);
}

bool slm_dict_view_mendable(const slm_view *pool, slm_text *why)
{
    survey look;

    return open_survey(&look, pool, why) && check(&look, BLOCKS);
}

bool slm_dict_view_sound(const slm_view *pool, slm_text *why)
{
    survey look;

    return open_survey(&look, pool, why) && check(&look, DERIVED);
}
