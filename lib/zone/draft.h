/* The file of a zone that is being made. It gets its name last and in one step, so nobody sees
 * half a zone, of racing creators one wins, and one that dies leaves nothing in the way. */
#ifndef SLM_ZONE_DRAFT_H
#define SLM_ZONE_DRAFT_H

#include "zone/name.h"

typedef struct slm_draft {
    int fd;                   /* the caller closes it */
    int turn;                 /* the directory, while we hold its lock; or -1 */
    const char *path;         /* to be; empty for an anonymous zone */
    char temporary[PATH_MAX]; /* its name meanwhile, where a file must have one; or empty */
} slm_draft;

/* Opens an empty file. SLM_ZONE_EXISTS, from here or from publishing, means that somebody else was
 * first. Whatever the result, slm_draft_end follows. */
enum slm_zone_code slm_draft_begin(slm_draft *draft, const char *path, unsigned mode,
                                   slm_text *why);
enum slm_zone_code slm_draft_publish(slm_draft *draft, slm_text *why);
/* Keeps errno. */
void slm_draft_end(slm_draft *draft);

/* Puts storage behind the first `length` bytes of a file, so that no store can end in SIGBUS. */
enum slm_zone_code slm_zone_reserve(int fd, size_t length, slm_text *why);

#endif
