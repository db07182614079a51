/* The records of one or more processes, checked and in memory, and the files that hold them. */
#ifndef TOOLS_PROFILE_RECORDS_H
#define TOOLS_PROFILE_RECORDS_H

#include "os/text.h"
#include "profile/format.h"

#include <stdio.h>
#include <sys/types.h>

typedef struct profiled_process {
    slm_member member;
    slm_record *record;
} profiled_process;

typedef struct record_set {
    slm_profile_file *header;
    profiled_process *processes; /* those that have a record */
    size_t count;
    size_t first_refused; /* its place in `processes`, plus 1 */
    pid_t running;        /* the process that this was read from, or 0 */
} record_set;

typedef bool record_source(void *context, uint64_t place, void *buffer, size_t size);

/* An empty set, which holds no tree. */
record_set records_new(void);
void records_release(record_set *set);

/* Adds the record at that place, if it has at most `most` bytes. Returns NULL, or what is wrong. */
const char *records_add(record_set *set, slm_member member, record_source *read, void *context,
                        uint64_t most);

/* These fill in a new set. On failure `why` completes "cannot read FILE: ". */
bool records_parse(record_set *set, record_source *read, void *context, uint64_t size,
                   slm_text *why);
/* Complains on failure. */
bool records_load(record_set *set, const char *path);
/* Leaves only the last process with that pid. False if there is none. */
bool records_narrow(record_set *set, pid_t pid);

void records_write(const record_set *set, FILE *out);
/* Both put a new file in the place of `path`, so a run that has the old one mapped goes on
 * unharmed. The second makes the file that a tree of processes fills in. They complain on failure.
 */
bool records_save(const record_set *set, const char *path);
bool records_create_tree(const char *path, size_t interval);

#endif
