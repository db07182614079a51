#include "zone/liveness.h"

#include "os/system.h"
#include "pool/lock.h"
#include "zone/bytelock.h"
#include "zone/header.h"
#include "zone/io.h"
#include "zone/users.h"

#include <errno.h>
#include <pthread.h>

#define MOST_FORK_RACES 20U

static slm_member *members;

/* Guards the list. No fork handler takes it, so it orders nothing against the program's own locks.
 * It holds its holder's token, by which a child knows one left from its parent; and the list is
 * whole after every store. */
static slm_token members_holder;

static unsigned forks_begun;
static unsigned forks_ended;

static void lock_members(slm_token token)
{
    while (__atomic_exchange_n(&members_holder, token, __ATOMIC_ACQUIRE) == token) {
        slm_io_sleep(1);
    }
}

static void unlock_members(void)
{
    __atomic_store_n(&members_holder, 0, __ATOMIC_RELEASE);
}

/* A file offset has only 63 bits, so a wide token's upper half moves into bits that no pid uses. */
static uint64_t byte_of(slm_token token)
{
    return SLM_BYTE_TOKENS + ((uint64_t)token >> 32 << 24) + (uint32_t)token;
}

/* For a process that cannot open the file: the descriptor that it inherited can still ask. */
static enum slm_life life_by_descriptor(const slm_attachment *zone, slm_token token)
{
    int held = slm_zone_is_file(zone->fd, &zone->identity)
                   ? slm_bytelock_is_held(zone->fd, byte_of(token))
                   : -1;

    return held < 0 ? SLM_LIFE_UNKNOWN : held != 0 ? SLM_ALIVE : SLM_DEAD;
}

static slm_token *table_of(const slm_attachment *zone)
{
    return (slm_token *)(zone->base + SLM_PROCESS_TABLE_OFFSET);
}

static slm_token *table_find(const slm_attachment *zone, slm_token token)
{
    slm_token *table = table_of(zone);

    for (unsigned i = 0; i < SLM_PROCESS_TABLE_SLOTS; i++) {
        if (__atomic_load_n(&table[i], __ATOMIC_SEQ_CST) == token) {
            return &table[i];
        }
    }
    return NULL;
}

static bool table_swap(slm_token *slot, slm_token old, slm_token token)
{
    return __atomic_compare_exchange_n(slot, &old, token, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

static bool table_add(const slm_attachment *zone, slm_token token)
{
    slm_token *slot = NULL;

    do {
        slot = table_find(zone, 0);
    } while (slot != NULL && !table_swap(slot, 0, token));
    return slot != NULL;
}

static void table_remove(const slm_attachment *zone, slm_token token)
{
    for (slm_token *slot = NULL; (slot = table_find(zone, token)) != NULL;) {
        table_swap(slot, token, 0);
    }
}

/* Removes the dead, except one that holds the lock: that entry is still needed. */
static void table_sweep(const slm_attachment *zone, int fd)
{
    slm_token *table = table_of(zone);

    for (unsigned i = 0; i < SLM_PROCESS_TABLE_SLOTS; i++) {
        slm_token token = SLM_LOAD(table[i]);

        if (slm_bytelock_is_held(fd, byte_of(token)) == 0 && SLM_LOAD(zone->pool->lock) != token) {
            table_swap(&table[i], token, 0);
        }
    }
}

static void table_enter(const slm_attachment *zone, int fd, slm_token token)
{
    if (table_find(zone, token) == NULL && !table_add(zone, token)) {
        table_sweep(zone, fd);
        table_add(zone, token);
    }
}

/* The caller knows that no live process holds the lock under that token. */
static void mark_dead(const slm_attachment *zone, slm_token token)
{
    slm_lock_swap(zone->pool, token, SLM_DEAD_TOKEN);
}

/* A lock under our token, before we ever took it, was left by an earlier bearer of our pid. The
 * byte is then shared, because without /proc two namespaces can give two processes one token. The
 * users' byte is locked here too, since the zone's own descriptor may be closed. */
static bool lock_bytes(slm_member *member, int fd)
{
    const slm_attachment *zone = member->zone;
    uint64_t byte = byte_of(member->token);

    if (zone->identity.pinned_by_aio && SLM_LOAD(zone->pool->lock) == member->token) {
        slm_pin_await_end(fd, byte);
    }
    if (slm_bytelock_take(fd, byte)) {
        mark_dead(zone, member->token);
    }
    return slm_bytelock_share(fd, byte) && slm_bytelock_share(fd, SLM_BYTE_USERS) &&
           slm_pin_file(&member->pin, fd, &zone->identity);
}

/* With `exact`, fails if another thread forked meanwhile: its child would have the descriptor,
 * and so keep our byte locked after us. */
static bool add_process(slm_member *member, slm_token token, bool exact)
{
    const slm_attachment *zone = member->zone;
    unsigned forks = __atomic_load_n(&forks_ended, __ATOMIC_SEQ_CST);
    int fd = slm_zone_reopen_any(zone->fd, &zone->identity);

    member->token = token;
    member->pin = (slm_pin){0};
    member->error = fd >= 0 && lock_bytes(member, fd) ? 0 : errno;
    if (member->error == 0) {
        table_enter(zone, fd, token);
    } else if (life_by_descriptor(zone, token) != SLM_ALIVE) {
        table_remove(zone, token);
        mark_dead(zone, token);
    }
    bool raced = exact && __atomic_load_n(&forks_begun, __ATOMIC_SEQ_CST) != forks;

    if (raced && fd >= 0) {
        slm_bytelock_drop(fd, byte_of(token));
        slm_bytelock_drop(fd, SLM_BYTE_USERS);
        slm_unpin(&member->pin);
    }
    slm_io_close(fd);
    return !raced;
}

static void announce(slm_token token)
{
    lock_members(token);
    for (slm_member *member = members; member != NULL; member = member->next) {
        if (member->token != token) {
            add_process(member, token, false);
        }
    }
    unlock_members();
}

static const slm_attachment *zone_of(const slm_pool *pool)
{
    lock_members(slm_lock_token());
    const slm_member *member = members;

    while (member != NULL && member->zone->pool != pool) {
        member = member->next;
    }
    const slm_attachment *zone = member != NULL ? member->zone : NULL;

    unlock_members();
    return zone;
}

bool slm_liveness_is_unpinned_user(const slm_attachment *zone, slm_token token)
{
    return zone->identity.pinned_by_aio && token != slm_process_token() &&
           slm_process_maps(token, zone->base);
}

bool slm_liveness_has_unpinned_user(const slm_attachment *zone)
{
    for (unsigned i = 0; i < SLM_PROCESS_TABLE_SLOTS; i++) {
        slm_token token = SLM_LOAD(table_of(zone)[i]);

        if (token != 0 && slm_liveness_is_unpinned_user(zone, token)) {
            return true;
        }
    }
    return false;
}

/* Between a verdict and the takeover, a new process could get the dead one's pid and the lock, and
 * then lose it to us. So the lock is marked while we hold the dead one's byte, and taken at the
 * next try.
 */
static enum slm_life life(const slm_pool *pool, slm_token holder)
{
    const slm_attachment *zone = zone_of(pool);

    if (zone != NULL && holder == SLM_DEAD_TOKEN) {
        return SLM_DEAD;
    }
    if (zone == NULL || table_find(zone, holder) == NULL) {
        return SLM_LIFE_UNKNOWN;
    }
    if (slm_liveness_is_unpinned_user(zone, holder)) {
        return SLM_ALIVE;
    }
    enum slm_life verdict = life_by_descriptor(zone, holder);
    int fd = verdict != SLM_ALIVE ? slm_zone_reopen_any(zone->fd, &zone->identity) : -1;

    if (fd < 0) {
        return verdict;
    }
    if (slm_bytelock_take(fd, byte_of(holder))) {
        if (table_find(zone, holder) != NULL) {
            mark_dead(zone, holder);
        }
        slm_bytelock_drop(fd, byte_of(holder));
    }
    slm_io_close(fd);
    return SLM_ALIVE;
}

static void before_fork(void)
{
    __atomic_fetch_add(&forks_begun, 1, __ATOMIC_SEQ_CST);
}

static void after_fork_in_parent(void)
{
    __atomic_fetch_add(&forks_ended, 1, __ATOMIC_SEQ_CST);
}

/* The child locks its byte now and not at its first lock: by then it may have closed its
 * descriptors, changed its user or changed its root. */
static void after_fork_in_child(void)
{
    forks_ended = forks_begun;
    unlock_members();
    if (members != NULL) {
        slm_lock_token();
    }
}

static void install_hooks(void)
{
    static const slm_liveness_hooks hooks = {announce, life};

    slm_lock_set_liveness(&hooks);
    slm_lock_token(); /* first, so that a child forgets its token before our handler asks */
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* Only a zone that is shared by fork alone may do without, since there the pid serves. */
static enum slm_zone_code check_pin(slm_member *member, slm_text *why)
{
    const slm_attachment *zone = member->zone;

    if (zone->identity.path[0] == '\0' || (zone->created && member->error == EACCES) ||
        (member->error == 0 && life_by_descriptor(zone, member->token) == SLM_ALIVE)) {
        return SLM_ZONE_OK;
    }
    slm_unpin(&member->pin);
    errno = member->error != 0 ? member->error : ENOLCK;
    return slm_pin_refuse(&zone->identity, why);
}

enum slm_zone_code slm_liveness_join(slm_member *member, const slm_attachment *zone, slm_text *why)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, install_hooks);
    slm_token token = slm_lock_token();

    member->zone = zone;
    for (unsigned races = 0; !add_process(member, token, races < MOST_FORK_RACES); races++) {
        slm_io_sleep(1);
    }
    enum slm_zone_code code = check_pin(member, why);

    if (code == SLM_ZONE_OK) {
        lock_members(token);
        member->next = members;
        __atomic_store_n(&members, member, __ATOMIC_RELEASE);
        unlock_members();
    }
    return code;
}

void slm_liveness_leave(slm_member *member)
{
    const slm_attachment *zone = member->zone;

    lock_members(slm_lock_token()); /* after which the pin is this process's own */
    slm_member **link = &members;

    while (*link != member) {
        link = &(*link)->next;
    }
    __atomic_store_n(link, member->next, __ATOMIC_RELEASE);
    unlock_members();
    slm_unpin(&member->pin);
    if (zone->identity.pinned_by_aio && slm_zone_is_file(zone->fd, &zone->identity)) {
        slm_pin_await_end(zone->fd, byte_of(member->token));
    }
}
