/* Open-file-description locks on single bytes of a zone's file. A lock lasts as long as
 * a descriptor or a mapping of its description does, and so ends at exit, kill or exec, in
 * whatever pid namespace. Nothing here allocates or is a cancellation point. */
#ifndef SLM_ZONE_BYTELOCK_H
#define SLM_ZONE_BYTELOCK_H

#include "zone/file.h"

#define SLM_BYTE_USERS       0U /* shared by all who have the zone open through zone/zone.h */
#define SLM_BYTE_FIRST_OWNER 1U /* the heap's owners */
#define SLM_BYTE_LAST_OWNER  1023U
#define SLM_BYTE_TOKENS      1024U /* and up: one for each process that may take the pool lock */

/* Locks a byte for this description alone. False with EAGAIN if another has it. */
bool slm_bytelock_take(int fd, uint64_t byte);
/* Locks it together with others, after waiting for whoever has it alone. */
bool slm_bytelock_share(int fd, uint64_t byte);
void slm_bytelock_drop(int fd, uint64_t byte);

/* 1 if a description other than that of `fd` locks the byte, 0 if none does, -1 with errno. */
int slm_bytelock_is_held(int fd, uint64_t byte);

/* Maps one inaccessible page, which children do not inherit, to keep the description's locks
 * after `fd` is closed. Unmapping it ends them. NULL with errno. */
void *slm_bytelock_anchor(int fd);

#endif
