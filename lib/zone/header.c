#include "zone/header.h"

#include "pool/layout.h"

#include <inttypes.h>
#include <string.h>

#define FNV_BASIS 0xcbf29ce484222325U
#define FNV_PRIME 0x100000001b3U

uint64_t slm_header_hash(const void *data, size_t size)
{
    const unsigned char *bytes = data;
    uint64_t sum = FNV_BASIS;

    for (size_t i = 0; i < size; i++) {
        sum = (sum ^ bytes[i]) * FNV_PRIME;
    }
    return sum;
}

uint64_t slm_header_checksum(const slm_zone_header *header)
{
    return slm_header_hash(header, offsetof(slm_zone_header, checksum));
}

size_t slm_header_extra_offset(const slm_zone_header *header)
{
    return header->page_size + slm_align_up((size_t)header->pool_size, header->page_size);
}

size_t slm_header_length(const slm_zone_header *header)
{
    uint64_t limit = PTRDIFF_MAX - 3 * (uint64_t)header->page_size;

    if (header->pool_size > limit || header->extra_size > limit - header->pool_size) {
        return 0;
    }
    return slm_header_extra_offset(header) +
           slm_align_up((size_t)header->extra_size, header->page_size);
}

static const char *invalid_field(const slm_zone_header *header)
{
    slm_geometry geometry;

    if (!slm_is_power_of_two(header->page_size) || header->page_size < 1U << SLM_MIN_PAGE_SHIFT ||
        header->page_size > 1U << SLM_MAX_PAGE_SHIFT) {
        return "page size";
    }
    if (header->kind < SLM_ZONE_POOL || header->kind > SLM_ZONE_HEAP) {
        return "kind";
    }
    size_t length = slm_header_length(header);

    if (length == 0 ||
        !slm_geometry_of(0, (size_t)header->pool_size, slm_low_bit(header->page_size), &geometry)) {
        return "size";
    }
    if (header->address == 0 || header->address % header->page_size != 0 ||
        header->address > UINTPTR_MAX - length) {
        return "address";
    }
    return header->tag[SLM_ZONE_TAG_MAX] != '\0' ? "tag" : NULL;
}

static enum slm_zone_code check_fields(const slm_zone_header *header, slm_text *why)
{
    if (header->version != SLM_ZONE_VERSION) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_VERSION,
                               "its format is version %" PRIu32
                               ", and this library reads version %u",
                               header->version, SLM_ZONE_VERSION);
    }
    if (header->checksum != slm_header_checksum(header)) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED, "damaged: the header fails its checksum");
    }
    if (header->word_size != sizeof(uintptr_t)) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_WORD_SIZE,
                               "it was made by a %" PRIu64
                               "-bit program, and this is a %zu-bit one",
                               (uint64_t)header->word_size * 8, SLM_WORD_BITS);
    }
    const char *field = invalid_field(header);

    if (field != NULL) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED, "damaged: the header's %s is impossible",
                               field);
    }
    return SLM_ZONE_OK;
}

enum slm_zone_code slm_header_check(const slm_zone_header *header, uint64_t file_size,
                                    slm_text *why)
{
    if (memcmp(header->magic, SLM_ZONE_MAGIC, sizeof header->magic) != 0) {
        return slm_zone_refuse(why, SLM_ZONE_FOREIGN, "the file is %snot a zone",
                               file_size == 0 ? "empty, and so " : "");
    }
    if (file_size < sizeof *header) {
        return slm_zone_refuse(why, SLM_ZONE_TRUNCATED,
                               "truncated: the file's %" PRIu64 " bytes hold no header", file_size);
    }
    enum slm_zone_code code = check_fields(header, why);

    if (code == SLM_ZONE_OK && file_size < slm_header_length(header)) {
        return slm_zone_refuse(why, SLM_ZONE_TRUNCATED,
                               "truncated: the file has %" PRIu64 " of its %zu bytes", file_size,
                               slm_header_length(header));
    }
    return code;
}

void slm_header_describe(const slm_zone_header *header, slm_zone_info *info)
{
    *info = (slm_zone_info){
        .kind = (enum slm_zone_kind)header->kind,
        .version = header->version,
        .word_size = header->word_size,
        .page_size = header->page_size,
        .address = header->address,
        .size = header->pool_size,
        .file_size = slm_header_length(header),
    };
    memcpy(info->tag, header->tag, sizeof info->tag);
}
