/* Reading a zone's file without mapping it. Nothing here allocates. */
#ifndef SLM_ZONE_FILE_H
#define SLM_ZONE_FILE_H

#include "zone/header.h"
#include "zone/io.h"
#include "zone/name.h"

typedef struct slm_zone_file {
    int fd;
    slm_zone_info info;
    uintptr_t pool; /* these two are addresses, as the zone's users see them */
    uintptr_t extra;
    size_t extra_size;
    bool sparse; /* part of the file has no storage behind it */
    slm_zone_identity identity;
} slm_zone_file;

/* Opens a zone of any owner, kind and page size for reading, and checks its header and length,
 * but not its pool. On a refusal errno is set and `why` has gained `zone "NAME": the cause`. */
enum slm_zone_code slm_zone_file_open(const char *name, slm_zone_file *file, slm_text *why);
void slm_zone_file_close(slm_zone_file *file);

/* An slm_reader (pool/walk.h) whose context is the file:
 * slm_view_open(&view, slm_zone_file_read, &file, file.pool, why). */
bool slm_zone_file_read(void *file, uintptr_t address, void *buffer, size_t size);

/* slm_zone_file_open for one who has put the path into `file->identity`. It adds only the
 * cause to `why`. `access` is O_RDONLY or O_RDWR. */
enum slm_zone_code slm_zone_file_load(slm_zone_file *file, int access, bool any_owner,
                                      slm_text *why);

/* Fills in all but the descriptor and the path. */
void slm_zone_file_describe(slm_zone_file *file, const slm_zone_header *header,
                            const slm_file_status *status);

/* A new description of the file, for reading and writing; -1 if it has gone or been replaced. */
int slm_zone_reopen(const slm_zone_identity *identity);
/* The same, or else by way of a descriptor, which also finds a file that has no name. */
int slm_zone_reopen_any(int fd, const slm_zone_identity *identity);
/* Whether `fd` is still open on that file: the program may have closed or reused it. */
bool slm_zone_is_file(int fd, const slm_zone_identity *identity);

#endif
