/* Pinning an open file, so that its byte locks show whether this process lives.
 *
 * A pin keeps the open file description until the process exits, is killed or calls exec. It needs
 * no descriptor, so the program may close them all, and no child inherits it. Nothing here
 * allocates or is a cancellation point. */
#ifndef SLM_ZONE_PIN_H
#define SLM_ZONE_PIN_H

#include "zone/name.h"

/* All zero when it holds nothing. */
typedef struct slm_pin {
    void *page;
    unsigned long aio_context;
} slm_pin;

/* Tests byte locks on the file that `fd` is open on, and records in `identity` how to pin it.
 * Refuses a file whose locks could not tell the living from the dead. */
enum slm_zone_code slm_pin_probe(int fd, slm_zone_identity *identity, slm_text *why);

/* The caller then closes `fd`. False with errno. */
bool slm_pin_file(slm_pin *pin, int fd, const slm_zone_identity *identity);
/* The refusal for one whose pin failed with errno, or did not keep its lock. */
enum slm_zone_code slm_pin_refuse(const slm_zone_identity *identity, slm_text *why);
/* Only in the process that made the pin. */
void slm_unpin(slm_pin *pin);

/* Where `identity->pinned_by_aio`, the kernel lets go of a lock some milliseconds after its pin has
 * ended. For one who believes that it has: waits up to a second, and returns whether it was so. */
bool slm_pin_await_end(int fd, uint64_t byte);

#endif
