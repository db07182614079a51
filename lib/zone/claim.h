/* Claims: open-file-description locks on single bytes of a zone's file. A claim lasts as long as
 * a descriptor or a mapping of its description does, and so ends at exit, kill or exec, in
 * whatever pid namespace. Nothing here allocates or is a cancellation point. */
#ifndef SLM_ZONE_CLAIM_H
#define SLM_ZONE_CLAIM_H

#include "zone/name.h"

#define SLM_CLAIM_USERS       0U /* shared by all who have the zone open through zone/zone.h */
#define SLM_CLAIM_FIRST_OWNER 1U /* the heap's owners */
#define SLM_CLAIM_LAST_OWNER  1023U
#define SLM_CLAIM_TOKENS      1024U /* and up: one for each process that may take the pool lock */

/* Claims a byte for this description alone. False with EAGAIN if another has it. */
bool slm_claim_take(int fd, uint64_t byte);
/* Claims it together with others, after waiting for whoever has it alone. */
bool slm_claim_share(int fd, uint64_t byte);
void slm_claim_drop(int fd, uint64_t byte);

/* 1 if a description other than that of `fd` claims the byte, 0 if none does, -1 with errno. */
int slm_claim_is_held(int fd, uint64_t byte);

/* A new description of the file, for reading and writing; -1 if it has gone or been replaced. */
int slm_claim_reopen(const slm_zone_identity *identity);
/* The same by way of a descriptor, which also finds a file that has no name. */
int slm_claim_reopen_from(int fd, const slm_zone_identity *identity);
/* Whether `fd` is still open on that file: the program may have closed or reused it. */
bool slm_claim_is_file(int fd, const slm_zone_identity *identity);

/* Maps one inaccessible page, which children do not inherit, to keep the description's claims
 * after `fd` is closed. Unmapping it ends them. NULL with errno. */
void *slm_claim_anchor(int fd);

#endif
