/* What the zone tests share. Needs no Criterion: a failure ends the process through EXPECT. */
#ifndef TESTS_ZONE_FIXTURE_H
#define TESTS_ZONE_FIXTURE_H

#include "slabmalloc/zone.h"
#include "support/expect.h"

#include <stdbool.h>
#include <sys/types.h>

#define ZONE_SIZE ((size_t)256 << 10)

/* Set by fixture_begin, and this test's alone. None of the files exists yet. */
extern char zone_name[];
extern char zone_file[]; /* where `zone_name` leads */
extern char scratch[];   /* an empty directory */
extern char zone_path[]; /* in it */

void fixture_begin(void);
/* Removes the directory, and every zone whose name starts with `zone_name`. */
void fixture_end(void);

slm_zone *must_create(const char *name, size_t size);
slm_zone *must_open(const char *name, unsigned flags);

/* Puts a copy of the text at the pool's root. */
void store_text(slm_pool *pool, const char *text);
void expect_sound(const slm_pool *pool);

typedef struct contents {
    unsigned char *bytes; /* from malloc; NULL if there is no readable file */
    size_t size;
} contents;

contents read_file(const char *path);
void write_file(const char *path, const void *bytes, size_t size);
/* Those that are not "." or "..". */
size_t count_entries(const char *directory);

/* fork, for a child that must not outlive the test. */
pid_t spawn(void);
void expect_success(pid_t child);
void kill_and_reap(pid_t child);

/* unshare, by way of a user namespace if need be. False where the system allows neither. */
bool enter_namespaces(int flags);
/* Puts an empty tmpfs over a directory, for this process alone. False as above. */
bool mount_private_tmpfs(const char *directory, const char *options);
/* Puts an overlayfs over /dev/shm, for this process alone. `fill_lower`, unless NULL, runs first
 * and sees the lower layer there. False as above, or if the kernel allows no such mount. */
bool mount_private_overlay(void (*fill_lower)(void));

#endif
