/* Zones: pools in shared memory, at one address in every process. See slm_zone(3). */
#ifndef SLABMALLOC_ZONE_H
#define SLABMALLOC_ZONE_H

#include "pool.h"

typedef struct slm_zone slm_zone;

#define SLM_ZONE_NAME_MAX 128 /* bytes, without the NUL */
#define SLM_ZONE_TAG_MAX  63

/* Why a call was refused, and the errno that goes with it. A refused call changes nothing. */
enum slm_zone_code {
    SLM_ZONE_OK = 0,
    SLM_ZONE_SYSTEM = 1,           /* a system call failed, and errno is its own */
    SLM_ZONE_BAD_NAME = 2,         /* EINVAL */
    SLM_ZONE_BAD_OPTION = 3,       /* EINVAL */
    SLM_ZONE_TOO_SMALL = 4,        /* EINVAL */
    SLM_ZONE_NO_SPACE = 5,         /* ENOSPC */
    SLM_ZONE_NOT_FOUND = 6,        /* ENOENT */
    SLM_ZONE_EXISTS = 7,           /* EEXIST */
    SLM_ZONE_SYMLINK = 8,          /* ELOOP */
    SLM_ZONE_OTHER_OWNER = 9,      /* EPERM */
    SLM_ZONE_FOREIGN = 10,         /* EMEDIUMTYPE: not a zone */
    SLM_ZONE_TRUNCATED = 11,       /* EUCLEAN */
    SLM_ZONE_DAMAGED = 12,         /* EUCLEAN */
    SLM_ZONE_OTHER_VERSION = 13,   /* ENOTSUP */
    SLM_ZONE_OTHER_WORD_SIZE = 14, /* ENOTSUP */
    SLM_ZONE_OTHER_PAGE_SIZE = 15, /* ENOTSUP */
    SLM_ZONE_OTHER_KIND = 16,      /* EEXIST */
    SLM_ZONE_OTHER_SIZE = 17,      /* EEXIST */
    SLM_ZONE_OTHER_TAG = 18,       /* EEXIST */
    SLM_ZONE_ADDRESS_IN_USE = 19   /* EADDRINUSE */
};

/* Every `error` argument may be NULL. */
typedef struct slm_zone_error {
    enum slm_zone_code code;
    char message[508]; /* one line of printable ASCII that names the zone and the cause */
} slm_zone_error;

enum slm_zone_flag {
    SLM_ZONE_EXCLUSIVE = 1, /* slm_zone_create: refuse a zone that exists */
    SLM_ZONE_READ_ONLY = 2, /* slm_zone_open: any kind of zone, for the calls that only read */
    SLM_ZONE_ANY_OWNER = 4  /* trust a file that belongs to another user */
};

/* All zero, or a NULL pointer to it, gives the defaults. */
typedef struct slm_zone_options {
    unsigned flags;
    unsigned mode;   /* of a new file, whatever the umask; 0 means 0600 */
    const char *tag; /* names your data's layout. NULL: "" to create, and any tag to open */
    void *address;   /* where a new zone's mapping starts; NULL leaves the choice to us */
} slm_zone_options;

enum slm_zone_kind { SLM_ZONE_POOL = 1, SLM_ZONE_DICT = 2, SLM_ZONE_HEAP = 3 };

typedef struct slm_zone_info {
    enum slm_zone_kind kind;
    unsigned version; /* of the format */
    unsigned word_size;
    unsigned page_size;
    unsigned owner; /* the file's user id */
    unsigned mode;
    int created;        /* 1 if the call that returned this handle made the zone */
    uint64_t address;   /* of the mapping; the pool starts one page later */
    uint64_t size;      /* of the pool */
    uint64_t file_size; /* of the header, the pool and what the kind keeps beside it */
    char tag[SLM_ZONE_TAG_MAX + 1];
} slm_zone_info;

/* `name` is a path if it has a slash. Otherwise it names a zone under /dev/shm, with letters,
 * digits, '_', '-' and '.', of which the last two cannot come first. */

/* Makes a zone whose pool has `size` bytes, all reserved now, or opens the one that is there if
 * it has this size and tag. With a NULL name the zone is anonymous: only fork passes it on.
 * Both calls fail with NULL and errno. A process can have each zone open once. */
SLM_API slm_zone *slm_zone_create(const char *name, size_t size, const slm_zone_options *options,
                                  slm_zone_error *error);
SLM_API slm_zone *slm_zone_open(const char *name, const slm_zone_options *options,
                                slm_zone_error *error);
/* Unmaps the zone here; its contents stay. Takes NULL. */
SLM_API void slm_zone_close(slm_zone *zone);
/* Takes the name away; whoever has the zone open keeps it. Returns 0, or -1 with errno. */
SLM_API int slm_zone_remove(const char *name, slm_zone_error *error);

SLM_API slm_pool *slm_zone_pool(const slm_zone *zone);
/* Valid until the zone is closed. */
SLM_API const slm_zone_info *slm_zone_get_info(const slm_zone *zone);

/* Gets either `info`, or NULL and the reason why that zone cannot be read. */
typedef int slm_zone_visitor(const char *name, const slm_zone_info *info,
                             const slm_zone_error *error, void *context);

/* Visits the named zones, in no order, until `visit` returns other than 0, and returns that
 * value; or -1 with errno. Maps none of them. */
SLM_API int slm_zone_list(slm_zone_visitor *visit, void *context);

#endif
