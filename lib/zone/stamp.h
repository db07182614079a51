/* Whether a zone's file may be torn.
 *
 * A kill leaves a zone whole. A power cut does not, since the kernel writes pages back in any
 * order, and neither does a copy that is taken during writes. So the header page has a stamp: in
 * which file and boot the zone was last known to be whole, and the file's change time when its last
 * user closed it. That needs no sync, and a backup that is restored in place has a newer time.
 * Nothing here allocates. */
#ifndef SLM_ZONE_STAMP_H
#define SLM_ZONE_STAMP_H

#include "zone/attach.h"

enum slm_zone_state {
    SLM_STATE_CLOSED,     /* cleanly, and untouched since */
    SLM_STATE_NOT_CLOSED, /* or changed since, or there is no telling */
    SLM_STATE_MOVED       /* it is a copy, or from before the machine restarted */
};

/* Call it before any store to the zone, which would change the file's time. */
enum slm_zone_state slm_stamp_read(const slm_attachment *zone);

/* For one who knows that the zone is whole, and has it open. */
void slm_stamp_whole(const slm_attachment *zone);
/* Before a repair that must be done again if it is interrupted. */
void slm_stamp_moved(const slm_attachment *zone);
/* For its last user. */
void slm_stamp_closed(const slm_attachment *zone);

#endif
