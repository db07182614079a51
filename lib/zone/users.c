#include "zone/users.h"

#include "pool/repair.h"
#include "zone/bytelock.h"
#include "zone/liveness.h"
#include "zone/stamp.h"

static bool is_sound(const slm_pool *pool, slm_text *why)
{
    slm_view view;

    return slm_view_open_local(&view, pool, why) && slm_view_check(&view, why);
}

static bool every_page_parses(const slm_pool *pool, slm_text *why)
{
    slm_stats stats;
    slm_view view;

    return slm_view_open_local(&view, pool, why) && slm_view_stats(&view, &stats, why);
}

/* A repair takes a page that does not parse for free. That is right for one which a holder of the
 * lock was changing; any other may hold blocks that are in use. */
bool slm_zone_recover_pool(const slm_attachment *zone, void *context, slm_text *why)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_pool *pool = zone->pool;

    (void)context;
    if (is_sound(pool, &quiet)) {
        return true;
    }
    if (pool->lock == 0 && !every_page_parses(pool, why)) {
        return false;
    }
    pool->lock = SLM_DEAD_TOKEN;
    slm_order_stores();
    slm_pool_repair(pool);
    return is_sound(pool, why);
}

/* All that the lock remembers is from before a reboot, a copy or the death of the last user. */
static void reset_lock(slm_pool *pool)
{
    pool->lock = pool->lock != 0 ? SLM_DEAD_TOKEN : 0;
    pool->wait = 0;
    sem_init(&pool->mutex.semaphore, 1, 0);
}

static enum slm_zone_code enter_first(const slm_attachment *zone, const slm_zone_request *request,
                                      slm_text *why)
{
    char fault[SLM_ZONE_CAUSE_SIZE / 2];
    slm_text text = slm_text_in(fault, sizeof fault);
    enum slm_zone_state state = slm_stamp_read(zone);

    if (state != SLM_STATE_CLOSED &&
        !(request->recover != NULL ? request->recover
                                   : slm_zone_recover_pool)(zone, request->context, &text)) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED,
                               "damaged: it was not closed cleanly (a power cut, or a copy taken "
                               "during writes?) and cannot be repaired: %s",
                               fault);
    }
    reset_lock(zone->pool);
    slm_stamp_whole(zone);
    return SLM_ZONE_OK;
}

/* Every user shares one byte, so whoever can lock it alone is the first. */
enum slm_zone_code slm_users_enter(const slm_attachment *zone, const slm_zone_request *request,
                                   slm_text *why)
{
    enum slm_zone_code code = SLM_ZONE_OK;

    slm_bytelock_wait(zone->fd, SLM_BYTE_OPENING);
    if (!zone->created && slm_bytelock_take(zone->fd, SLM_BYTE_USERS) &&
        !slm_liveness_has_unpinned_user(zone)) {
        code = enter_first(zone, request, why);
    }
    if (code == SLM_ZONE_OK) {
        slm_bytelock_share(zone->fd, SLM_BYTE_USERS);
    } else {
        slm_bytelock_drop(zone->fd, SLM_BYTE_USERS);
    }
    slm_bytelock_drop(zone->fd, SLM_BYTE_OPENING);
    return code;
}

void slm_users_leave(const slm_attachment *zone)
{
    if (SLM_LOAD(zone->pool->lock) == 0 && slm_bytelock_is_held(zone->fd, SLM_BYTE_USERS) == 0) {
        slm_stamp_closed(zone);
    }
}
