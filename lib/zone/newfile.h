/* The file of a zone that is being made. It gets its name last and in one step, so nobody sees
 * half a zone, of racing creators one wins, and one that dies leaves nothing in the way. */
#ifndef SLM_ZONE_NEWFILE_H
#define SLM_ZONE_NEWFILE_H

#include "zone/name.h"

typedef struct slm_newfile {
    int fd;                   /* the caller closes it */
    int directory;            /* while we hold its lock; or -1 */
    const char *path;         /* to be; empty for an anonymous zone */
    char temporary[PATH_MAX]; /* its name meanwhile, where a file must have one; or empty */
} slm_newfile;

/* Opens an empty file. SLM_ZONE_EXISTS, from here or from publishing, means that somebody else was
 * first. Whatever the result, slm_newfile_end follows. */
enum slm_zone_code slm_newfile_begin(slm_newfile *pending, const char *path, unsigned mode,
                                     slm_text *why);
enum slm_zone_code slm_newfile_publish(slm_newfile *pending, slm_text *why);
/* Keeps errno. */
void slm_newfile_end(slm_newfile *pending);

/* Puts storage behind the first `length` bytes of a file, so that no store can end in SIGBUS. */
enum slm_zone_code slm_zone_reserve(int fd, size_t length, slm_text *why);

#endif
