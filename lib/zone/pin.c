#include "zone/pin.h"

#include "os/kernel.h"
#include "os/system.h"
#include "zone/bytelock.h"

#include <errno.h>
#include <string.h>
#include <sys/socket.h>

#define MOST_PROBES       100U
#define PROBES_ON_OVERLAY 8U
#define LONGEST_END_MS    1000U

/* A mapping refers to its file, and ends with the address space. */
static bool pin_by_mapping(slm_pin *pin, int fd)
{
    void *page = slm_raw_mmap(NULL, slm_page_size(), PROT_NONE, MAP_SHARED, fd, 0);

    if (page == MAP_FAILED) {
        return false;
    }
    pin->page = page;
    return slm_raw_madvise(page, slm_page_size(), MADV_DONTFORK) == 0;
}

static bool send_descriptor(int socket, int fd)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof fd)] = {0};
    struct msghdr message = {.msg_control = control, .msg_controllen = sizeof control};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);

    header->cmsg_len = CMSG_LEN(sizeof fd);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    memcpy(CMSG_DATA(header), &fd, sizeof fd);
    return syscall(SYS_sendmsg, socket, &message, MSG_DONTWAIT) == 0;
}

/* It asks for no event, and a datagram socket does not hang up when its peer is closed. */
static bool poll_for_ever(slm_pin *pin, int socket)
{
    struct iocb request = {.aio_lio_opcode = IOCB_CMD_POLL, .aio_fildes = (uint32_t)socket};
    struct iocb *requests[] = {&request};

    return syscall(SYS_io_setup, 1, &pin->aio_context) == 0 &&
           syscall(SYS_io_submit, pin->aio_context, 1L, requests) == 1;
}

/* On overlayfs a mapping refers to the file in the layer below, while locks belong to the one on
 * top. The other thing that ends with the address space is an asynchronous request. Only a socket
 * can keep one waiting, so the file goes into a socket, as a message that nobody reads. */
static bool pin_by_aio(slm_pin *pin, int fd)
{
    int pair[2] = {-1, -1};

    if (syscall(SYS_socketpair, AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0, pair) != 0) {
        return false;
    }
    bool pinned = send_descriptor(pair[0], fd) && poll_for_ever(pin, pair[1]);

    slm_io_close(pair[0]);
    slm_io_close(pair[1]);
    return pinned;
}

bool slm_pin_file(slm_pin *pin, int fd, const slm_zone_identity *identity)
{
    *pin = (slm_pin){0};
    if (identity->pinned_by_aio ? pin_by_aio(pin, fd) : pin_by_mapping(pin, fd)) {
        return true;
    }
    slm_unpin(pin);
    return false;
}

void slm_unpin(slm_pin *pin)
{
    int saved = errno;

    if (pin->page != NULL) {
        slm_raw_munmap(pin->page, slm_page_size());
    }
    if (pin->aio_context != 0) {
        syscall(SYS_io_destroy, pin->aio_context);
    }
    *pin = (slm_pin){0};
    errno = saved;
}

enum slm_zone_code slm_pin_refuse(const slm_zone_identity *identity, slm_text *why)
{
    if (!identity->pinned_by_aio) {
        return slm_zone_failed(why, "keep a lock on its file, which shows that a process lives");
    }
    enum slm_zone_code code = slm_zone_failed(
        why, "show that this process lives, which on its file system (as on overlayfs) takes "
             "io_setup and a Unix socket");

    slm_text_add(why, "; put the zone in /dev/shm or on a volume");
    return code;
}

bool slm_pin_await_end(int fd, uint64_t byte)
{
    int held = slm_bytelock_is_held(fd, byte);

    for (unsigned waited = 0; held == 1 && waited < LONGEST_END_MS; waited++) {
        slm_io_sleep(1);
        held = slm_bytelock_is_held(fd, byte);
    }
    return held == 0;
}

/* A request for no events is invalid, and costs nothing; any other error means that it is barred.
 */
static bool has_aio(void)
{
    unsigned long context = 0;

    return syscall(SYS_io_setup, 0, &context) == 0 || errno == EINVAL;
}

enum probe_result { MAPPING_KEEPS_LOCKS, MAPPING_LOSES_LOCKS, UNCLEAR, LOCKS_FAIL };

/* Locks a byte that nobody else uses through `other`, which it closes, and watches through `fd`. */
static enum probe_result probe_once(int fd, int other)
{
    uint64_t byte = SLM_BYTE_PROBES + slm_random_seed() % SLM_BYTE_PROBES / 2;
    slm_pin pin = {0};

    errno = ENOLCK; /* for a lock that is granted and has no effect */
    bool locked = slm_bytelock_take(other, byte) && slm_bytelock_is_held(fd, byte) == 1;
    bool mapped = locked && pin_by_mapping(&pin, other);

    slm_io_close(other);
    bool kept = mapped && slm_bytelock_is_held(fd, byte) == 1;

    slm_unpin(&pin);
    if (!kept) {
        return locked ? MAPPING_LOSES_LOCKS : LOCKS_FAIL;
    }
    /* A lock that is still there was kept by the child of another thread. */
    return slm_bytelock_is_held(fd, byte) == 0 ? MAPPING_KEEPS_LOCKS : UNCLEAR;
}

enum slm_zone_code slm_pin_probe(int fd, slm_zone_identity *identity, slm_text *why)
{
    /* A child that ends at just the wrong moment can fake one success. */
    unsigned needed = slm_io_is_overlay(fd) ? PROBES_ON_OVERLAY : 1;
    enum probe_result result = UNCLEAR;

    for (unsigned i = 0; i < MOST_PROBES && needed > 0 && result != MAPPING_LOSES_LOCKS; i++) {
        int other = slm_zone_reopen_any(fd, identity);

        if (other < 0) {
            return slm_zone_failed(why, "open the file a second time");
        }
        result = probe_once(fd, other);
        if (result == LOCKS_FAIL) {
            return slm_zone_failed(why, "tell which processes live, as locks on its file fail");
        }
        if (result == UNCLEAR) {
            slm_io_sleep(1);
        }
        needed -= result == MAPPING_KEEPS_LOCKS;
    }
    identity->pinned_by_aio = needed > 0;
    return !identity->pinned_by_aio || has_aio() ? SLM_ZONE_OK : slm_pin_refuse(identity, why);
}
