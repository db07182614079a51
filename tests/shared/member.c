/* A process on a shared heap that does as it is told, until its socket is closed.
 * Usage: member [marked | litter]. */
#include "shared/early.h"
#include "shared/inside.h"
#include "shared/load.h"
#include "shared/stamp.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>

#define STACK_DEPTH 4096
#define MOST_OWNERS 512

typedef struct hoarded {
    struct hoarded *next;
    size_t size;
    unsigned char bytes[];
} hoarded;

static hoarded *hoard;
static void *stack[STACK_DEPTH];
static size_t depth;

static void mark(void)
{
    static bool traced;

    EXPECT(traced || ptrace(PTRACE_TRACEME, 0, NULL, NULL) == 0);
    traced = true;
    syscall(SYS_tgkill, getpid(), getpid(), SIGSTOP);
}

/* Runs ahead of every constructor, so that joining the arena can be stepped through too. */
static void mark_first(int argc, char **argv, char **environment)
{
    (void)environment;
    if (argc == 2 && strcmp(argv[1], "marked") == 0) {
        mark();
    }
}

BEFORE_CONSTRUCTORS(mark_first);

static void reply(const answer *message)
{
    EXPECT(write(STDIN_FILENO, message, sizeof *message) == sizeof *message);
}

static sample *make_parcel(uint64_t stamp)
{
    sample *parcel = malloc(sizeof *parcel);

    EXPECT(parcel != NULL);
    *parcel = sample_alloc(stamp);
    return parcel;
}

static size_t fill_hoard(size_t size, size_t most)
{
    uint64_t stamp = (uint64_t)getpid();
    size_t bytes = 0;

    for (; most == 0 || bytes < most; bytes += size) {
        hoarded *block = malloc(size);

        if (block == NULL) {
            EXPECT(errno == ENOMEM);
            break;
        }
        *block = (hoarded){.next = hoard, .size = size - sizeof *block};
        stamp_write(block->bytes, block->size, stamp);
        hoard = block;
    }
    return bytes;
}

static void release_hoard(void)
{
    uint64_t stamp = (uint64_t)getpid();

    while (hoard != NULL) {
        hoarded *block = hoard;

        EXPECT(stamp_intact(block->bytes, block->size, stamp));
        hoard = block->next;
        free(block);
    }
}

static uintptr_t push(void *block)
{
    EXPECT(block != NULL && depth < STACK_DEPTH);
    stack[depth++] = block;
    return (uintptr_t)block;
}

static size_t find_owner(long pid, slm_heap_owner *found)
{
    static slm_heap_owner owners[MOST_OWNERS];
    size_t count = slm_heap_owners(owners, MOST_OWNERS);

    for (size_t i = 0; i < count; i++) {
        if (owners[i].pid == pid) {
            *found = owners[i];
        }
    }
    return count;
}

static void litter(void)
{
    char path[] = MEMBER_PATH;
    char role[] = "litter";
    pid_t child = 0;

    EXPECT(posix_spawn(&child, path, NULL, NULL, (char *[]){path, role, NULL}, environ) == 0);
    expect_clean_exit(child);
}

static void fork_briefly(void)
{
    pid_t child = fork();

    if (child == 0) {
        _exit(0);
    }
    expect_clean_exit(child);
}

static void replace_descriptors(void)
{
    closefrom(STDERR_FILENO + 1);
    for (int i = 0; i < 16; i++) {
        EXPECT(open("/dev/null", O_RDWR) >= 0);
    }
}

static void obey_about_process(enum verb verb)
{
    switch (verb) {
    case EXEC_SELF:
        EXPECT(execl(MEMBER_PATH, MEMBER_PATH, (char *)NULL) == 0);
        break;
    case EXEC_CAT:
        EXPECT(dup2(STDIN_FILENO, STDOUT_FILENO) == STDOUT_FILENO);
        EXPECT(execle("/bin/cat", "cat", (char *)NULL, (char *[]){NULL}) == 0);
        break;
    case DAEMON:
        EXPECT(daemon(0, 1) == 0);
        break;
    case FORK:
        fork_briefly();
        break;
    case LITTER:
        litter();
        break;
    case CLOSE_ALL:
        replace_descriptors();
        break;
    default:
        EXPECT_MSG(verb == MARK, "order %d", (int)verb);
        mark();
    }
}

static uintptr_t obey_about_stack(order told)
{
    uintptr_t address = 0;

    switch (told.verb) {
    case PUSH:
        for (size_t i = 0; i < told.second; i++) {
            address = push(malloc(told.first));
        }
        return address;
    case PUSH_ALIGNED:
        return push(aligned_alloc(told.second, told.first));
    case ADOPT:
        return push((void *)told.first);
    case RESIZE:
        return push(realloc(stack[--depth], told.first));
    case SWAP:
        address = (uintptr_t)stack[depth - 1];
        stack[depth - 1] = stack[depth - 2];
        stack[depth - 2] = (void *)address;
        return 0;
    case OVERREACH:
        stack[depth] = malloc(slm_pool_capacity(slm_heap_pool()));
        EXPECT(stack[depth] == NULL);
        return 0;
    default:
        for (size_t i = 0; i < told.first; i++) {
            free(stack[--depth]);
        }
        return 0;
    }
}

static void obey(order told, answer *result)
{
    void *address = (void *)told.first;

    switch (told.verb) {
    case MAKE_PARCEL:
        result->value = (uintptr_t)make_parcel(told.first);
        break;
    case CHECK_PARCEL:
        result->value = sample_intact(address, told.second);
        break;
    case WRITE_PARCEL:
        sample_write(address, told.second);
        break;
    case FREE_PARCEL:
        sample_free(address);
        /* fall through */
    case FREE_ADDRESS:
        free(address);
        break;
    case HOARD:
        result->value = fill_hoard(told.first, told.second);
        break;
    case RELEASE:
        release_hoard();
        break;
    case PUSH:
    case PUSH_ALIGNED:
    case ADOPT:
    case RESIZE:
    case SWAP:
    case OVERREACH:
    case POP:
        result->value = obey_about_stack(told);
        break;
    case FLUSH:
        slm_heap_flush();
        break;
    case USAGE:
        slm_heap_stats(&result->usage);
        break;
    case OWNER:
        result->value = find_owner((long)told.first, &result->owner);
        break;
    case CHECK_HEAP:
        expect_sound_heap();
        break;
    default:
        obey_about_process(told.verb);
    }
}

static void serve(order told)
{
    answer result = {0};

    if (told.verb == CHURN) {
        reply(&result);
        load_churn(told.first, (mailbox *)told.second);
    } else if (told.verb == SUPPLY) {
        mailbox *box = calloc(1, sizeof *box);

        EXPECT(box != NULL);
        reply(&(answer){.value = (uintptr_t)box});
        load_supply(box);
    } else if (told.verb == CONTEND) {
        reply(&result);
        load_contend(told.first);
    } else if (told.verb == AUDIT) {
        reply(&result);
        load_audit();
    } else {
        obey(told, &result);
        reply(&result);
    }
}

int main(int argc, char **argv)
{
    order told;

    if (argc == 2 && strcmp(argv[1], "litter") == 0) {
        for (size_t size = 16; size < 16384; size *= 4) {
            push(malloc(size));
        }
        return 0;
    }
    reply(&(answer){.value = push(malloc(1))});
    while (read(STDIN_FILENO, &told, sizeof told) == sizeof told) {
        serve(told);
    }
    return 0;
}
