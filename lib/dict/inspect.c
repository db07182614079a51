#include "dict/inspect.h"

#include "dict/hash.h"

#include <inttypes.h>
#include <stdlib.h>

#define BUCKETS_PER_READ 256U

enum depth {
    LINKS,   /* the links that no death breaks; the pool may be half-written */
    BLOCKS,  /* the pool too, and that those links lead to its blocks */
    DERIVED, /* also all that a recovery would derive */
};

typedef struct checker {
    const slm_view *pool;
    slm_text *why;
    enum depth depth;
    uintptr_t extra;
    slm_dict_geometry geometry;
    slm_dict_root root;
    slm_dict_state state;
    unsigned char *key; /* room for the longest */
    uint64_t budget;    /* bytes that a walk can still meet unless it goes round in a circle */
    uint64_t entries;
    uint64_t elements;
} checker;

static bool fetch(const checker *check, uintptr_t address, void *buffer, size_t size)
{
    return slm_view_read(check->pool, address, buffer, size, check->why);
}

static uint64_t page_bytes(const checker *check)
{
    return (uint64_t)check->pool->page_count << check->pool->page_shift;
}

static bool open_checker(checker *check, const slm_view *pool, slm_text *why)
{
    const slm_pool *header = &pool->header;
    uintptr_t end = (uintptr_t)header->end;
    uintptr_t name = (uintptr_t)header->log_context - (uintptr_t)header->start;
    size_t page_size = (size_t)1 << pool->page_shift;

    *check = (checker){.pool = pool,
                       .why = why,
                       .extra = slm_align_up(end, page_size),
                       .geometry = slm_dict_geometry_of(end - pool->address)};
    if (header->root != header->start || name == 0 || name >= 2 * page_size ||
        pool->page_count < 2 ||
        !fetch(check, (uintptr_t)header->root, &check->root, sizeof check->root) ||
        memcmp(check->root.magic, SLM_DICT_MAGIC, sizeof check->root.magic) != 0) {
        return slm_fault(why, "dictionary: the pool does not begin with a dictionary's root");
    }
    if (check->root.version != SLM_DICT_VERSION) {
        return slm_fault(why, "dictionary: its format is version %" PRIu64 ", and we know %u",
                         check->root.version, SLM_DICT_VERSION);
    }
    return fetch(check, check->extra, &check->state, sizeof check->state);
}

bool slm_dict_view_counters(const slm_view *pool, slm_dict_counters *counters, slm_text *why)
{
    checker check;

    if (!open_checker(&check, pool, why)) {
        return false;
    }
    *counters = check.state.counters;
    return true;
}

static uintptr_t address_of(const checker *check, slm_ref ref)
{
    return check->pool->address + ((uintptr_t)ref << SLM_REF_SHIFT);
}

/* From the first page. A place before it comes out as huge. */
static uint64_t offset_of(const checker *check, slm_ref ref)
{
    return ((uint64_t)ref << SLM_REF_SHIFT) -
           ((uintptr_t)check->pool->header.start - check->pool->address);
}

static bool wrong(const checker *check, slm_ref ref, const char *fault)
{
    slm_fault(check->why, "dictionary: the block at %p %s", (void *)address_of(check, ref), fault);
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

static bool check_taken(const checker *check, slm_ref ref, uint64_t size)
{
    unsigned page_shift = check->pool->page_shift;
    size_t offset = (size_t)offset_of(check, ref);
    size_t within = offset & (((size_t)1 << page_shift) - 1);
    slm_step step;

    if (!slm_view_step(check->pool, offset >> page_shift, &step, check->why)) {
        return false;
    }
    bool taken =
        step.span.kind == SLM_SPAN_RUN && within == 0 && step.span.pages << page_shift == size;

    if (step.span.chunk_size == size && within % size == 0) {
        size_t bit = within / (size_t)size;

        taken = (step.map[bit / SLM_WORD_BITS] >> bit % SLM_WORD_BITS & 1) != 0;
    }
    return taken || wrong(check, ref, "is not taken from the pool, or has another size");
}

/* Reads the head of an entry or of an element; `size` tells which. */
static bool read_item(checker *check, slm_ref ref, slm_item *item, size_t size)
{
    uint64_t offset = offset_of(check, ref);

    if (offset > page_bytes(check) - size) {
        return wrong(check, ref, "lies outside the pool's pages");
    }
    if (!fetch(check, address_of(check, ref), item, size)) {
        return false;
    }
    if (!is_well_formed(item) || (item->key_length > 0) != (size == sizeof(slm_entry))) {
        return wrong(check, ref, "has a type or a length that cannot be");
    }
    uint64_t block_size = slm_block_size_for(slm_item_size(item), check->pool->page_shift);

    if (block_size > page_bytes(check) - offset) {
        return wrong(check, ref, "passes the pool's end");
    }
    if (block_size > check->budget) {
        return wrong(check, ref, "is on a chain that never ends");
    }
    check->budget -= block_size;
    return check->depth == LINKS || check_taken(check, ref, block_size);
}

static bool read_entry(checker *check, slm_ref ref, slm_entry *entry)
{
    return read_item(check, ref, (slm_item *)entry, sizeof *entry);
}

static bool check_list(checker *check, slm_ref list_ref, const slm_entry *list)
{
    slm_ref left = 0;
    uint64_t length = 0;
    slm_element element;

    for (slm_ref ref = list->ends[SLM_LEFT]; ref != 0; ref = element.next[SLM_RIGHT]) {
        if (!read_item(check, ref, (slm_item *)&element, sizeof element)) {
            return false;
        }
        if (check->depth == DERIVED && element.next[SLM_LEFT] != left) {
            return wrong(check, ref, "does not link back to the element on its left");
        }
        left = ref;
        length++;
    }
    check->elements += length;
    if (check->depth == DERIVED &&
        (length == 0 || length != list->item.length || left != list->ends[SLM_RIGHT])) {
        return wrong(check, list_ref, "is a list with a wrong length or right end");
    }
    return true;
}

static bool read_deadline(const checker *check, size_t node, uint64_t *urgency)
{
    return fetch(check, check->extra + check->geometry.deadlines + node * sizeof *urgency, urgency,
                 sizeof *urgency);
}

static bool check_deadline(const checker *check, slm_ref ref, const slm_entry *entry)
{
    size_t page = (size_t)(offset_of(check, ref) >> check->pool->page_shift);
    uint64_t urgency = 0;

    return read_deadline(check, check->geometry.leaf_count + page, &urgency) &&
           (urgency >= slm_urgency(entry->expires) ||
            wrong(check, ref, "expires before its page's deadline"));
}

static bool check_key(const checker *check, slm_ref ref, const slm_entry *entry, size_t bucket)
{
    size_t length = entry->item.key_length;

    if (!fetch(check, address_of(check, ref) + sizeof *entry, check->key, length)) {
        return false;
    }
    if ((uint32_t)slm_hash(check->root.seed, check->key, length) != entry->hash ||
        slm_bucket_of(&check->geometry, entry->hash) != bucket) {
        return wrong(check, ref, "has a key that does not match its hash or its bucket");
    }
    return true;
}

static bool check_chain(checker *check, size_t bucket, slm_ref ref)
{
    slm_entry entry;

    for (; ref != 0; ref = entry.chain, check->entries++) {
        if (!read_entry(check, ref, &entry) || !check_key(check, ref, &entry, bucket) ||
            (entry.item.type == SLM_DICT_LIST && !check_list(check, ref, &entry)) ||
            (check->depth == DERIVED && !check_deadline(check, ref, &entry))) {
            return false;
        }
    }
    return true;
}

static bool check_buckets(checker *check)
{
    slm_ref heads[BUCKETS_PER_READ];

    check->budget = page_bytes(check);
    for (size_t first = 0; first < check->geometry.bucket_count; first += BUCKETS_PER_READ) {
        size_t count = slm_min(BUCKETS_PER_READ, check->geometry.bucket_count - first);

        if (!fetch(check, check->extra + check->geometry.buckets + first * sizeof *heads, heads,
                   count * sizeof *heads)) {
            return false;
        }
        for (size_t i = 0; i < count; i++) {
            if (!check_chain(check, first + i, heads[i])) {
                return false;
            }
        }
    }
    return true;
}

static bool check_index(checker *check)
{
    check->key = malloc(SLM_DICT_MAX_KEY);
    if (check->key == NULL) {
        return slm_fault(check->why, "dictionary: no memory to check it");
    }
    bool sound = check_buckets(check);

    free(check->key);
    return sound;
}

static bool check_order(checker *check)
{
    slm_ref older = 0;
    uint64_t count = 0;
    slm_entry entry;

    check->budget = page_bytes(check);
    for (slm_ref ref = check->state.oldest; ref != 0; ref = entry.newer, count++) {
        if (!read_entry(check, ref, &entry)) {
            return false;
        }
        if (check->depth == DERIVED && entry.older != older) {
            return wrong(check, ref, "does not link back to the entry used before it");
        }
        older = ref;
    }
    check->budget = page_bytes(check);
    if (check->state.touched != 0 && !read_entry(check, check->state.touched, &entry)) {
        return false;
    }
    if (count > check->entries ||
        (check->depth == DERIVED && (count != check->entries || older != check->state.newest))) {
        return slm_fault(check->why, "dictionary: the order of use does not match the index");
    }
    return true;
}

static bool check_stage(const checker *check)
{
    slm_item item;

    if (check->state.staged == 0) {
        return true;
    }
    if (!fetch(check, check->extra + check->geometry.stage, &item, sizeof item)) {
        return false;
    }
    if (check->depth == DERIVED || !is_well_formed(&item) || item.key_length == 0 ||
        item.type == SLM_DICT_LIST || slm_item_size(&item) > check->geometry.stage_size) {
        return slm_fault(check->why, "dictionary: the stage holds what no write leaves there");
    }
    return true;
}

/* Each node is the more urgent of its children, and a leaf without a page is blank. */
static bool check_deadlines(const checker *check)
{
    size_t leaves = check->geometry.leaf_count;

    for (size_t node = 1; node < 2 * leaves; node++) {
        uint64_t own = 0;
        uint64_t left = 0;
        uint64_t right = 0;

        if (node >= leaves && node - leaves < check->pool->page_count) {
            continue;
        }
        if (!read_deadline(check, node, &own) ||
            (node < leaves && !(read_deadline(check, 2 * node, &left) &&
                                read_deadline(check, 2 * node + 1, &right)))) {
            return false;
        }
        if (own != (left > right ? left : right)) {
            return slm_fault(check->why, "dictionary: deadline %zu does not match those below it",
                             node);
        }
    }
    return true;
}

static bool check_totals(const checker *check)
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

static bool check_to_depth(checker *check, enum depth depth)
{
    check->depth = depth;
    return (depth == LINKS || slm_view_check(check->pool, check->why)) && check_stage(check) &&
           check_index(check) && check_order(check) &&
           (depth != DERIVED || (check_deadlines(check) && check_totals(check)));
}

bool slm_dict_view_check(const slm_view *pool, slm_text *why)
{
    checker check;

    return open_checker(&check, pool, why) &&
           check_to_depth(&check, check.state.busy != 0 ? LINKS : DERIVED);
}

bool slm_dict_view_recoverable(const slm_view *pool, slm_text *why)
{
    checker check;

    return open_checker(&check, pool, why) && check_to_depth(&check, BLOCKS);
}

bool slm_dict_view_sound(const slm_view *pool, slm_text *why)
{
    checker check;

    return open_checker(&check, pool, why) && check_to_depth(&check, DERIVED);
}
