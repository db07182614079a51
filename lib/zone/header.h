/* A zone's first page. docs/zones.md describes the format. */
#ifndef SLM_ZONE_HEADER_H
#define SLM_ZONE_HEADER_H

#include "zone/refusal.h"

#define SLM_ZONE_MAGIC   "SLABZONE"
#define SLM_ZONE_VERSION 1U

/* Never changes once the zone has a name. The same on 32 and 64 bits, so that each can say what is
 * wrong with the other's zones. Every version will start with the first two fields. */
typedef struct slm_zone_header {
    char magic[8];
    uint32_t version;
    uint32_t word_size;
    uint32_t page_size;
    uint32_t kind;
    uint64_t address; /* of this header */
    uint64_t pool_size;
    uint64_t extra_size;
    char tag[SLM_ZONE_TAG_MAX + 1];
    uint64_t checksum; /* FNV-1a of all that precedes it */
} slm_zone_header;

_Static_assert(offsetof(slm_zone_header, address) == 24, "address");
_Static_assert(offsetof(slm_zone_header, tag) == 48, "tag");
_Static_assert(sizeof(slm_zone_header) == 120, "header");

/* See zone/stamp.h. All zero in a zone that only the first release has used. */
typedef struct slm_zone_stamp {
    uint64_t place;     /* a hash of the boot, the device and the inode */
    uint64_t closed_ns; /* the file's change time; 0 while the zone is open */
} slm_zone_stamp;

/* The stamp and the process table (zone/liveness.h) are the parts of the page that change. */
#define SLM_STAMP_OFFSET         128U
#define SLM_PROCESS_TABLE_OFFSET 512U
#define SLM_PROCESS_TABLE_SLOTS  448U

/* 64-bit FNV-1a. */
uint64_t slm_header_hash(const void *data, size_t size);
uint64_t slm_header_checksum(const slm_zone_header *header);

/* The offset of the extra area, and the file's length. The second is 0 if no mapping could be so
 * long, and only otherwise does the first mean anything. */
size_t slm_header_extra_offset(const slm_zone_header *header);
size_t slm_header_length(const slm_zone_header *header);

/* Checks a header that was read from a file of `file_size` bytes, and zeroed past its end. */
enum slm_zone_code slm_header_check(const slm_zone_header *header, uint64_t file_size,
                                    slm_text *why);

/* Fills in all that the header knows. */
void slm_header_describe(const slm_zone_header *header, slm_zone_info *info);

#endif
