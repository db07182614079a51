/* Open-file-description locks on bytes of a zone's file. A lock lasts as long as its description
 * does, in whatever pid namespace; zone/pin.h ties that to the life of a process. Nothing here
 * allocates or is a cancellation point. */
#ifndef SLM_ZONE_BYTELOCK_H
#define SLM_ZONE_BYTELOCK_H

#include "zone/file.h"

#define SLM_BYTE_USERS       0U /* shared by all who have the zone open through zone/zone.h */
#define SLM_BYTE_FIRST_OWNER 1U /* the heap's owners */
#define SLM_BYTE_LAST_OWNER  1023U
#define SLM_BYTE_OPENING     1024U /* openers take turns on it, so that only one is the first */
#define SLM_BYTE_TOKENS      1024U /* plus a token, which is never 0: each user of the pool lock */
#define SLM_BYTE_PROBES      ((uint64_t)1 << 62) /* and up: for testing the file system */

/* Locks a byte for this description alone. False with EAGAIN if another has it. */
bool slm_bytelock_take(int fd, uint64_t byte);
/* The same after waiting for all who have it. */
bool slm_bytelock_wait(int fd, uint64_t byte);
/* Locks it together with others, after waiting for whoever has it alone. */
bool slm_bytelock_share(int fd, uint64_t byte);
void slm_bytelock_drop(int fd, uint64_t byte);

bool slm_bytelock_take_range(int fd, uint64_t first, uint64_t last);
void slm_bytelock_drop_range(int fd, uint64_t first, uint64_t last);

/* 1 if a description other than that of `fd` locks the byte, 0 if none does, -1 with errno. */
int slm_bytelock_is_held(int fd, uint64_t byte);

#endif
