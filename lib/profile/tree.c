#include "profile/tree.h"

#include "os/process.h"
#include "os/raw.h"
#include "os/system.h"

#include <errno.h>
#include <limits.h>
#include <pthread.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

#define SPARE_FD      200 /* out of the way of programs that count on low numbers */
#define READ_WRITE    (PROT_READ | PROT_WRITE)
#define ADD(place, n) __atomic_fetch_add(&(place), (n), __ATOMIC_RELAXED)

/* What a child must not inherit. It has a page that the kernel wipes, since clone and _Fork run no
 * handler. */
typedef struct membership {
    slm_member *member; /* NULL until the first sample */
    bool gave_up;
    unsigned char *copy;
    size_t room;
    size_t copied;
    uint64_t next_search_ms;
} membership;

static struct {
    slm_profile_file *file;
    membership *own;
    /* The descriptor serves a worker that has dropped its privileges, and the path a program that
     * has closed all descriptors. */
    int fd;
    dev_t device;
    ino_t inode;
    char path[PATH_MAX];
} tree;

static bool is_the_file(int fd)
{
    struct stat status;

    return fstat(fd, &status) == 0 && status.st_dev == tree.device && status.st_ino == tree.inode;
}

static int open_out_of_the_way(const char *path)
{
    int fd = slm_raw_open(path, O_RDWR | O_NOCTTY | O_NONBLOCK, 0);
    int moved = fd >= 0 ? fcntl(fd, F_DUPFD_CLOEXEC, SPARE_FD) : -1;

    if (fd >= 0 && moved < 0) { /* the limit on descriptors is lower than that */
        moved = fcntl(fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
    }
    if (fd >= 0) {
        slm_raw_close(fd);
    }
    return moved;
}

static bool have_descriptor(void)
{
    if (is_the_file(tree.fd)) {
        return true;
    }
    tree.fd = open_out_of_the_way(tree.path);
    if (tree.fd >= 0 && !is_the_file(tree.fd)) {
        slm_raw_close(tree.fd);
        tree.fd = -1;
    }
    return tree.fd >= 0;
}

/* Claims the disk space now: a store into a hole of a full disk would be a SIGBUS. Passing the
 * limit on a file's size would be a SIGXFSZ. */
static bool claim_space(uint64_t offset, size_t size)
{
    struct rlimit limit;
    int cancel_state = 0;

    if (offset + size > SLM_MOST_FILE_SIZE || getrlimit(RLIMIT_FSIZE, &limit) != 0 ||
        offset + size > limit.rlim_cur || !have_descriptor()) {
        return false;
    }
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    int error = posix_fallocate(tree.fd, (off_t)offset, (off_t)size);

    pthread_setcancelstate(cancel_state, NULL);
    return error == 0;
}

static void end_member(slm_member *member)
{
    uint32_t running = 0;

    if (__atomic_compare_exchange_n(&member->ended, &running, 1, false, __ATOMIC_RELAXED,
                                    __ATOMIC_RELAXED)) {
        SLM_STORE(member->last_peak, SLM_LOAD(tree.file->peak_epoch));
        SLM_STORE(member->last_refusal, SLM_LOAD(tree.file->refusal_epoch));
        ADD(tree.file->live_bytes, -SLM_LOAD(member->live_bytes));
    }
}

/* Ends each member that has this token, or with 0 each whose process is gone. Returns how many
 * others it met that were running. */
static size_t end_members(slm_token token)
{
    size_t count = slm_min(SLM_LOAD(tree.file->member_count), SLM_MOST_MEMBERS);
    size_t running = 0;

    for (slm_member *member = tree.file->members; count-- > 0; member++) {
        slm_token its = (slm_token)SLM_LOAD(member->token);

        if (its == 0 || SLM_LOAD(member->ended) != 0 || member == tree.own->member) {
            continue;
        }
        if (token != 0 ? its == token : slm_process_life(its) == SLM_DEAD) {
            end_member(member);
        } else {
            running++;
        }
    }
    return running;
}

static const char *map_file(int fd)
{
    slm_profile_file first;
    struct stat status;

    if (fstat(fd, &status) != 0 || status.st_size < (off_t)SLM_TREE_HEADER_SIZE ||
        slm_raw_read(fd, &first, sizeof first) != (ssize_t)sizeof first ||
        memcmp(first.magic, SLM_PROFILE_MAGIC, sizeof first.magic) != 0 ||
        first.version != SLM_PROFILE_VERSION || first.end == 0) {
        return "slabmalloc run did not make it";
    }
    slm_profile_file *file =
        slm_raw_mmap(NULL, SLM_TREE_HEADER_SIZE, READ_WRITE, MAP_SHARED, fd, 0);

    tree.own = file != MAP_FAILED ? slm_raw_map_blank(slm_page_size(), READ_WRITE) : NULL;
    if (tree.own == NULL) {
        return "it cannot be mapped";
    }
    slm_raw_madvise(tree.own, slm_page_size(), MADV_WIPEONFORK);
    slm_raw_madvise(file, SLM_TREE_HEADER_SIZE, MADV_RANDOM); /* most of it is a hole */
    tree.device = status.st_dev;
    tree.inode = status.st_ino;
    tree.file = file;
    return NULL;
}

const char *slm_tree_attach(const char *path)
{
    size_t length = strlen(path);

    tree.fd = length < sizeof tree.path ? open_out_of_the_way(path) : -1;
    if (tree.fd < 0) {
        return errno == ENOENT ? "it is gone" : "this process may not open it";
    }
    const char *fault = map_file(tree.fd);

    if (fault != NULL) {
        slm_raw_close(tree.fd);
        return fault;
    }
    memcpy(tree.path, path, length + 1);
    ADD(tree.file->programs, 1);
    end_members(slm_process_token()); /* what this process was before its exec */
    return NULL;
}

void slm_tree_after_fork(void)
{
    if (tree.file != NULL) {
        *tree.own = (membership){0};
    }
}

/* The others read every member that is counted, so its space is claimed first. */
static slm_member *add_member(void)
{
    uint32_t number = SLM_LOAD(tree.file->member_count);

    do {
        if (number >= SLM_MOST_MEMBERS ||
            !claim_space(offsetof(slm_profile_file, members) + number * sizeof(slm_member),
                         sizeof(slm_member))) {
            return NULL;
        }
    } while (!__atomic_compare_exchange_n(&tree.file->member_count, &number, number + 1, false,
                                          __ATOMIC_RELEASE, __ATOMIC_RELAXED));
    return &tree.file->members[number];
}

static bool join(membership *own)
{
    slm_token token = slm_process_token();
    slm_member *member = add_member();

    if (member == NULL) {
        return false;
    }
    end_members(token); /* an earlier process with this pid */
    own->member = member;
    SLM_STORE(own->member->token, token);
    return true;
}

static bool move_to_more_room(membership *own, const slm_record *record)
{
    size_t room = slm_max((size_t)2 << slm_high_bit(record->size), slm_page_size());
    uint64_t place = ADD(tree.file->end, room);
    unsigned char *copy =
        claim_space(place, room)
            ? slm_raw_mmap(NULL, room, READ_WRITE, MAP_SHARED, tree.fd, (size_t)place)
            : MAP_FAILED;

    if (copy == MAP_FAILED) {
        return false;
    }
    slm_raw_madvise(copy, room, MADV_DONTFORK);
    memcpy(copy, record, record->size);
    __atomic_store_n(&own->member->place, place, __ATOMIC_RELEASE);
    if (own->copy != NULL) {
        slm_raw_munmap(own->copy, own->room);
    }
    own->copy = copy;
    own->room = room;
    own->copied = record->size;
    return true;
}

/* In an order that leaves a whole record wherever a kill falls. */
static void write_through(membership *own, const slm_record *record, uint32_t site)
{
    const unsigned char *bytes = (const unsigned char *)record;
    unsigned char *copy = own->copy;
    slm_record header = *record;

    memcpy(copy + own->copied, bytes + own->copied, record->size - own->copied);
    own->copied = record->size;
    if (site != 0) {
        memcpy(copy + site, bytes + site, sizeof(slm_site));
    }
    __atomic_store_n(&((slm_record *)copy)->size, header.size, __ATOMIC_RELEASE);
    slm_order_stores();
    memcpy(copy, &header, sizeof header);
}

/* The dead still count until somebody asks after them, so that comes before a new peak. Asking
 * takes some microseconds for each process, so there is a pause of a millisecond for each. */
static void raise_peak(membership *own)
{
    slm_profile_file *file = tree.file;

    if (SLM_LOAD(file->member_count) > 1 && slm_coarse_ms() >= own->next_search_ms) {
        own->next_search_ms = slm_coarse_ms() + end_members(0) + 1;
    }
    uint64_t live = SLM_LOAD(file->live_bytes);

    if (live > SLM_LOAD(file->peak_bytes)) {
        SLM_STORE(file->peak_bytes, live);
        ADD(file->peak_epoch, 1);
    }
}

void slm_tree_before_change(slm_record *record)
{
    if (tree.file != NULL) {
        record->epochs[SLM_TREE_PEAK] = SLM_LOAD(tree.file->peak_epoch);
        record->epochs[SLM_TREE_REFUSAL] = SLM_LOAD(tree.file->refusal_epoch);
    }
}

void slm_tree_after_change(const slm_record *record, uint32_t site, int64_t growth)
{
    membership *own = tree.own;

    /* A child that only frees what it inherited has nothing to tell. */
    if (tree.file == NULL || own->gave_up || (own->member == NULL && growth < 0)) {
        return;
    }
    if ((own->member == NULL && !join(own)) ||
        (record->size > own->room && !move_to_more_room(own, record))) {
        own->gave_up = true;
        ADD(tree.file->incomplete, 1);
        return;
    }
    write_through(own, record, site);
    if (site >= record->own_from) { /* an inherited block counts once, in the parent */
        ADD(own->member->live_bytes, (uint64_t)growth);
        if (ADD(tree.file->live_bytes, (uint64_t)growth) + (uint64_t)growth >
                SLM_LOAD(tree.file->peak_bytes) &&
            growth > 0) {
            raise_peak(own);
        }
    }
}

void slm_tree_refused(void)
{
    uint32_t none = 0;

    if (tree.file != NULL && tree.own->member != NULL && !tree.own->gave_up &&
        __atomic_compare_exchange_n(&tree.file->first_refused, &none,
                                    (uint32_t)(tree.own->member - tree.file->members) + 1, false,
                                    __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
        end_members(0);
        ADD(tree.file->refusal_epoch, 1);
    }
}
