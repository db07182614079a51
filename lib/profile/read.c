#include "profile/read.h"

#include <string.h>

/* More than any machine has allocated, and little enough for sums that have a sign. */
#define MOST_AMOUNT ((uint64_t)1 << 62)

const char *slm_profile_check_header(const slm_profile_file *file, size_t size)
{
    if (size < sizeof file->magic ||
        memcmp(file->magic, SLM_PROFILE_MAGIC, sizeof file->magic) != 0) {
        return size == 0 ? "it is empty" : "it is not a slabmalloc profile";
    }
    if (size < sizeof *file) {
        return "it is damaged: its header is cut short";
    }
    if (file->version != SLM_PROFILE_VERSION) {
        return "it has a version or a byte order that this release cannot read";
    }
    if (file->first_refused > slm_min(file->member_count, SLM_MOST_MEMBERS)) {
        return "it is damaged: the refused process is not among its processes";
    }
    return NULL;
}

const char *slm_record_check_header(const slm_record *record)
{
    if (memcmp(record->magic, SLM_RECORD_MAGIC, sizeof record->magic) != 0) {
        return "a process's record is not where it should be";
    }
    if (record->size < sizeof *record || record->size > SLM_MOST_RECORD_SIZE ||
        record->size % sizeof(slm_u64) != 0) {
        return "a process's record has an impossible size";
    }
    return NULL;
}

/* `kinds` has the kind of each item so far, by its offset. */
static bool is_item(const slm_record *record, const unsigned char *kinds, uint32_t offset,
                    enum slm_item_kind kind)
{
    return offset % sizeof(slm_u64) == 0 && offset < record->size &&
           kinds[offset / sizeof(slm_u64)] == kind;
}

static const char *check_module(const slm_module *module)
{
    if (module->item.size <= sizeof *module || module->item.count > SLM_MOST_BUILD_ID ||
        memchr(module->path, '\0', module->item.size - sizeof *module) == NULL) {
        return "a module's path or build id has no end";
    }
    return NULL;
}

static bool is_possible(slm_amount amount)
{
    return amount.bytes < MOST_AMOUNT && amount.blocks < MOST_AMOUNT;
}

static const char *check_site(const slm_record *record, const unsigned char *kinds,
                              const slm_site *site)
{
    if (site->item.count > SLM_MOST_FRAMES ||
        site->item.size != sizeof *site + site->item.count * sizeof(slm_frame)) {
        return "a stack's depth does not match its size";
    }
    for (uint32_t i = 0; i < site->item.count; i++) {
        uint32_t module = site->frames[i].module;

        if (module != 0 && !is_item(record, kinds, module, SLM_ITEM_MODULE)) {
            return "a frame lies in a module that is not on record";
        }
    }
    bool possible = is_possible(site->live) && is_possible(site->allocated);

    for (unsigned moment = 0; moment < SLM_MOMENTS; moment++) {
        possible = possible && is_possible(site->at[moment]);
    }
    return possible ? NULL : "a stack holds an impossible amount";
}

static const char *check_item(const slm_record *record, const unsigned char *kinds, size_t offset)
{
    const slm_item *item = (const slm_item *)((const char *)record + offset);
    size_t left = record->size - offset;

    if (left < sizeof *item || item->size > left || item->size % sizeof(slm_u64) != 0) {
        return "an item passes the end of its record";
    }
    return item->kind == SLM_ITEM_MODULE ? check_module((const slm_module *)item)
           : item->kind == SLM_ITEM_SITE ? check_site(record, kinds, (const slm_site *)item)
                                         : "an item is of no known kind";
}

const char *slm_record_check(const slm_record *record, unsigned char *scratch)
{
    for (const slm_item *item = NULL; (item = slm_record_next(record, item)) != NULL;) {
        size_t offset = (size_t)((const char *)item - (const char *)record);
        const char *fault = check_item(record, scratch, offset);

        if (fault != NULL) {
            return fault;
        }
        scratch[offset / sizeof(slm_u64)] = (unsigned char)item->kind;
    }
    if (record->refused_site != 0 &&
        !is_item(record, scratch, record->refused_site, SLM_ITEM_SITE)) {
        return "the refused request's stack is not on record";
    }
    return NULL;
}

const slm_item *slm_record_next(const slm_record *record, const slm_item *item)
{
    const char *next = item != NULL ? (const char *)item + item->size : (const char *)(record + 1);

    return next < (const char *)record + record->size ? (const slm_item *)next : NULL;
}
