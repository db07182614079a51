#include "zone/stamp.h"

#include "zone/header.h"
#include "zone/io.h"

#define BOOT_ID       "/proc/sys/kernel/random/boot_id"
#define UNKNOWN_PLACE 0U
#define OTHER_PLACE   1U

static slm_zone_stamp *stamp_of(const slm_attachment *zone)
{
    return (slm_zone_stamp *)(zone->base + SLM_STAMP_OFFSET);
}

static uint64_t place_of(const slm_attachment *zone)
{
    struct {
        uint64_t device;
        uint64_t inode;
        char boot[40];
    } place = {.device = zone->identity.device, .inode = zone->identity.inode};
    int fd = slm_raw_open(BOOT_ID, O_RDONLY, 0);
    bool known = fd >= 0 && slm_raw_read(fd, place.boot, sizeof place.boot) > 0;

    slm_io_close(fd);
    return known ? slm_header_hash(&place, sizeof place) | 2 : UNKNOWN_PLACE;
}

/* 0 if it is not to be had. */
static uint64_t change_time(const slm_attachment *zone)
{
    slm_file_status status;

    return slm_io_stat(zone->fd, &status) ? status.changed_ns : 0;
}

enum slm_zone_state slm_stamp_read(const slm_attachment *zone)
{
    const slm_zone_stamp *stamp = stamp_of(zone);

    if (stamp->place == UNKNOWN_PLACE) {
        return SLM_STATE_NOT_CLOSED;
    }
    if (stamp->place != place_of(zone)) {
        return SLM_STATE_MOVED;
    }
    return stamp->closed_ns != 0 && stamp->closed_ns == change_time(zone) ? SLM_STATE_CLOSED
                                                                          : SLM_STATE_NOT_CLOSED;
}

void slm_stamp_whole(const slm_attachment *zone)
{
    slm_order_stores();
    *stamp_of(zone) = (slm_zone_stamp){.place = place_of(zone)};
}

void slm_stamp_moved(const slm_attachment *zone)
{
    *stamp_of(zone) = (slm_zone_stamp){.place = OTHER_PLACE};
    slm_order_stores();
}

/* The first store to a clean page moves the change time, so one is made before that is read. */
void slm_stamp_closed(const slm_attachment *zone)
{
    volatile uint64_t *closed_ns = &stamp_of(zone)->closed_ns;

    *closed_ns = 0;
    *closed_ns = change_time(zone);
}
