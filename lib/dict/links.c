/* Checking the links between a dictionary's blocks. */
#include "dict/checker.h"
#include "dict/hash.h"
#include "os/raw.h"

#define BUCKETS_PER_READ 256U

static uint64_t page_bytes(const slm_checker *check)
{
    return (uint64_t)check->pool->page_count << check->pool->page_shift;
}

static uintptr_t address_of(const slm_checker *check, slm_ref ref)
{
    return check->pool->address + ((uintptr_t)ref << SLM_REF_SHIFT);
}

/* From the first page. A place before it comes out as huge. */
static uint64_t offset_of(const slm_checker *check, slm_ref ref)
{
    return ((uint64_t)ref << SLM_REF_SHIFT) -
           ((uintptr_t)check->pool->header.start - check->pool->address);
}

static bool wrong(const slm_checker *check, slm_ref ref, const char *fault)
{
    slm_fault(check->why, "dictionary: the block at %p %s", (void *)address_of(check, ref), fault);
    return false;
}

bool slm_item_is_well_formed(const slm_item *item)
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

static bool check_taken(const slm_checker *check, slm_ref ref, uint64_t size)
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
static bool read_item(slm_checker *check, slm_ref ref, slm_item *item, size_t size)
{
    uint64_t offset = offset_of(check, ref);

    if (offset > page_bytes(check) - size) {
        return wrong(check, ref, "lies outside the pool's pages");
    }
    if (!slm_check_read(check, address_of(check, ref), item, size)) {
        return false;
    }
    if (!slm_item_is_well_formed(item) ||
        (item->key_length > 0) != (size == sizeof(slm_dict_entry))) {
        return wrong(check, ref, "has a type or a length that is impossible");
    }
    uint64_t block_size = slm_block_size_for(slm_item_size(item), check->pool->page_shift);

    if (block_size > page_bytes(check) - offset) {
        return wrong(check, ref, "passes the pool's end");
    }
    return check->depth == SLM_LINKS || check_taken(check, ref, block_size);
}

static bool read_entry(slm_checker *check, slm_ref ref, slm_dict_entry *entry)
{
    return read_item(check, ref, (slm_item *)entry, sizeof *entry);
}

static bool was_reached(const slm_checker *check, slm_ref ref)
{
    uint64_t place = offset_of(check, ref) >> SLM_REF_SHIFT;

    return (check->reached[place / 8] >> place % 8 & 1) != 0;
}

/* For a block that has been read. Only one link of the index or of a list may lead to it. */
static bool reach(const slm_checker *check, slm_ref ref)
{
    uint64_t place = offset_of(check, ref) >> SLM_REF_SHIFT;

    if (was_reached(check, ref)) {
        return wrong(check, ref, "is on two chains, or on one that never ends");
    }
    check->reached[place / 8] |= (unsigned char)(1U << place % 8);
    return true;
}

static bool read_indexed_entry(slm_checker *check, slm_ref ref, slm_dict_entry *entry)
{
    return read_entry(check, ref, entry) &&
           (was_reached(check, ref) ||
            wrong(check, ref, "is in the order of use, but not in the index"));
}

static bool check_list(slm_checker *check, slm_ref list_ref, const slm_dict_entry *list)
{
    slm_ref left = 0;
    uint64_t length = 0;
    slm_element element;

    for (slm_ref ref = list->ends[SLM_LEFT]; ref != 0; ref = element.next[SLM_RIGHT]) {
        if (!read_item(check, ref, (slm_item *)&element, sizeof element) || !reach(check, ref)) {
            return false;
        }
        if (check->depth == SLM_DERIVED && element.next[SLM_LEFT] != left) {
            return wrong(check, ref, "does not link back to the element on its left");
        }
        left = ref;
        length++;
    }
    check->elements += length;
    if (check->depth == SLM_DERIVED &&
        (length == 0 || length != list->item.length || left != list->ends[SLM_RIGHT])) {
        return wrong(check, list_ref, "is a list with a wrong length or right end");
    }
    return true;
}

static bool check_deadline(const slm_checker *check, slm_ref ref, const slm_dict_entry *entry)
{
    size_t page = (size_t)(offset_of(check, ref) >> check->pool->page_shift);
    uint64_t urgency = 0;

    return slm_check_read_deadline(check, check->geometry.leaf_count + page, &urgency) &&
           (urgency >= slm_urgency(entry->expires) ||
            wrong(check, ref, "expires before its page's deadline"));
}

static bool check_key(const slm_checker *check, slm_ref ref, const slm_dict_entry *entry,
                      size_t bucket)
{
    size_t length = entry->item.key_length;

    if (!slm_check_read(check, address_of(check, ref) + sizeof *entry, check->key, length)) {
        return false;
    }
    if ((uint32_t)slm_hash(check->root.seed, check->key, length) != entry->hash ||
        slm_bucket_of(&check->geometry, entry->hash) != bucket) {
        return wrong(check, ref, "has a key that does not match its hash or its bucket");
    }
    return true;
}

static bool check_chain(slm_checker *check, size_t bucket, slm_ref ref)
{
    slm_dict_entry entry;

    for (; ref != 0; ref = entry.chain, check->entries++) {
        if (!read_entry(check, ref, &entry) || !reach(check, ref) ||
            !check_key(check, ref, &entry, bucket) ||
            (entry.item.type == SLM_DICT_LIST && !check_list(check, ref, &entry)) ||
            (check->depth == SLM_DERIVED && !check_deadline(check, ref, &entry))) {
            return false;
        }
    }
    return true;
}

static bool check_buckets(slm_checker *check)
{
    slm_ref heads[BUCKETS_PER_READ];

    for (size_t first = 0; first < check->geometry.bucket_count; first += BUCKETS_PER_READ) {
        size_t count = slm_min(BUCKETS_PER_READ, check->geometry.bucket_count - first);

        if (!slm_check_read(check, check->extra + check->geometry.buckets + first * sizeof *heads,
                            heads, count * sizeof *heads)) {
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

static bool check_order(slm_checker *check)
{
    slm_ref older = 0;
    uint64_t count = 0;
    slm_dict_entry entry;

    for (slm_ref ref = check->state.oldest; ref != 0 && count <= check->entries;
         ref = entry.newer, count++) {
        if (!read_indexed_entry(check, ref, &entry)) {
            return false;
        }
        if (check->depth == SLM_DERIVED && entry.older != older) {
            return wrong(check, ref, "does not link back to the entry used before it");
        }
        older = ref;
    }
    if (check->state.touched != 0 && !read_indexed_entry(check, check->state.touched, &entry)) {
        return false;
    }
    if (count > check->entries || (check->depth == SLM_DERIVED &&
                                   (count != check->entries || older != check->state.newest))) {
        return slm_fault(check->why, "dictionary: the order of use does not match the index");
    }
    return true;
}

/* The memory is not from malloc: a process at its limit must still be able to recover. */
bool slm_check_links(slm_checker *check)
{
    size_t map_size = (size_t)(page_bytes(check) >> SLM_REF_SHIFT) / 8;
    unsigned char *scratch = slm_raw_map_blank(map_size + SLM_DICT_MAX_KEY, PROT_READ | PROT_WRITE);

    if (scratch == NULL) {
        return slm_fault(check->why, "dictionary: no memory to check it");
    }
    check->reached = scratch;
    check->key = scratch + map_size;
    bool sound = check_buckets(check) && check_order(check);

    slm_raw_munmap(scratch, map_size + SLM_DICT_MAX_KEY);
    return sound;
}
