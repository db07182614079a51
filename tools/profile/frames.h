/* Turns addresses into named frames, each address once. */
#ifndef TOOLS_PROFILE_FRAMES_H
#define TOOLS_PROFILE_FRAMES_H

#include "profile/format.h"

#include <sys/types.h>

/* All strings here are other people's bytes, to be escaped on output. */

typedef struct named_module {
    size_t number; /* from 1 */
    const char *path;
    const char *name;     /* the path's last part */
    const char *build_id; /* in hex; may be empty */
} named_module;

/* The frames of one address lie together: those that are inlined, then the function. */
typedef struct named_frame {
    size_t number;        /* from 1 */
    const char *function; /* NULL if unknown */
    const char *label;    /* the function, or else module+0xoffset */
    const char *file;     /* NULL if unknown */
    unsigned line;
    bool inlined;
    const named_module *module; /* NULL for a frame that only stands for what is missing */
    uint32_t address;
    /* Equal for the same place in the source, or else in the module, whatever the run or build. */
    const char *key;
} named_frame;

typedef struct frame_table frame_table;

/* `running` is a process through which to find the modules' files, or 0. */
frame_table *frames_new(pid_t running);
void frames_release(frame_table *table);

/* The site's frames, innermost first. They and the list last as long as the table. */
const named_frame **frames_of_site(frame_table *table, const slm_record *record,
                                   const slm_site *site, size_t *depth);
/* Upper bounds of the frames' and the modules' numbers so far. */
size_t frames_count(const frame_table *table);
size_t frames_module_count(const frame_table *table);

#endif
