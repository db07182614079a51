/* From a zone's name to its file. Nothing here allocates. */
#ifndef SLM_ZONE_NAME_H
#define SLM_ZONE_NAME_H

#include "zone/refusal.h"

#include <limits.h>

/* The zone NAME is the file /dev/shm/slabmalloc.NAME. */
#define SLM_ZONE_DIRECTORY "/dev/shm"
#define SLM_ZONE_PREFIX    "slabmalloc."

/* What it takes to find a zone's file again, and to keep locks on it. */
typedef struct slm_zone_identity {
    uint64_t device;
    uint64_t inode;
    bool pinned_by_aio;  /* a mapping does not keep its locks: see zone/pin.h */
    char path[PATH_MAX]; /* absolute; empty for an anonymous zone */
} slm_zone_identity;

bool slm_zone_is_path(const char *name);

/* Checks a name or a path, and writes the file's absolute path. */
enum slm_zone_code slm_zone_locate(const char *name, char path[PATH_MAX], slm_text *why);

/* Writes the directory part of an absolute path. */
void slm_zone_directory_of(const char *path, char directory[PATH_MAX]);

/* Calls `visit` with the name of each named zone until it returns other than 0, and returns that
 * value; or -1 with errno. */
int slm_zone_each_name(int (*visit)(const char *name, void *context), void *context);

#endif
