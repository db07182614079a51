/* What the child's copy of a shared heap must keep, and what it may not rest on. */
#include "shared/forks.h"

#include "shared/stamp.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stddef.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#define POPULATE_WRITE 23
#define STACK_SIZE     ((size_t)256 << 10)
#define READ_WRITE     (PROT_READ | PROT_WRITE)

/* Twice, since the second copy must not be what is left of the first. */
static void fork_with_advice_answered(unsigned error)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_madvise, 0, 4),
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, args[2])),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, POPULATE_WRITE, 1, 0),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, MADV_DONTNEED, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {sizeof rules / sizeof *rules, rules};

    EXPECT(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L) == 0);
    EXPECT(prctl(PR_SET_SECCOMP, (long)SECCOMP_MODE_FILTER, &filter) == 0);
    parent_writes();
    parent_writes();
    void *block = stamp_alloc(100, 0);

    for (uint64_t stamp = 1; stamp <= 2; stamp++) {
        stamp_write(block, 100, stamp);
        pid_t child = fork();

        if (child == 0) {
            _exit(!stamp_intact(block, 100, stamp));
        }
        expect_clean_exit(child);
    }
    free(block);
}

void fork_with_advice_refused(void)
{
    fork_with_advice_answered(EINVAL);
}

void fork_with_advice_ignored(void)
{
    fork_with_advice_answered(0);
}

typedef struct mapping {
    char rights[5];
    bool dumped; /* not marked to be left out of a core dump */
    size_t zone_mappings_dumped;
} mapping;

static mapping mapping_at(const void *address)
{
    FILE *file = fopen("/proc/self/smaps", "re");
    const char *zone = getenv("SLABMALLOC_SHARED");
    mapping found = {0};
    bool is_it = false;
    bool of_zone = false;
    char line[512];

    EXPECT(file != NULL && zone != NULL);
    while (fgets(line, sizeof line, file) != NULL) {
        char *rest = NULL;
        uintptr_t from = strtoul(line, &rest, 16);

        if (*rest == '-') {
            is_it = from <= (uintptr_t)address && (uintptr_t)address < strtoul(rest + 1, &rest, 16);
            of_zone = strstr(line, zone) != NULL && strstr(line, " ---p ") != NULL;
            if (is_it) {
                memcpy(found.rights, rest + 1, 3);
            }
        } else if (strncmp(line, "VmFlags:", 8) == 0 && strstr(line, " dd") == NULL) {
            found.dumped = found.dumped || is_it;
            found.zone_mappings_dumped += of_zone;
        }
    }
    EXPECT(fclose(file) == 0);
    return found;
}

static const struct {
    int protection;
    const char *rights;
} kinds[] = {
    {PROT_READ | PROT_EXEC, "r-x"}, {PROT_NONE, "---"}, {READ_WRITE, "rw-"}, {PROT_READ, "r--"}};
#define KINDS (sizeof kinds / sizeof *kinds)

static unsigned char *pages; /* one of each kind, and one with a mapping of the program's over it */
static size_t page_size;

static void expect_protections(void)
{
    for (size_t i = 0; i < KINDS; i++) {
        unsigned char *page = pages + i * page_size;

        EXPECT_MSG(strcmp(mapping_at(page).rights, kinds[i].rights) == 0, "page %zu", i);
        EXPECT(mprotect(page, page_size, READ_WRITE) == 0 && stamp_intact(page, page_size, i));
    }
    EXPECT(stamp_intact(pages + KINDS * page_size, page_size, 99));
}

void fork_with_protected_blocks(void)
{
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    pages = aligned_alloc(page_size, (KINDS + 1) * page_size);
    EXPECT(pages != NULL);
    for (size_t i = 0; i < KINDS; i++) {
        stamp_write(pages + i * page_size, page_size, i);
        EXPECT(mprotect(pages + i * page_size, page_size, kinds[i].protection) == 0);
    }
    void *own = mmap(pages + KINDS * page_size, page_size, READ_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);

    EXPECT(own != MAP_FAILED);
    stamp_write(own, page_size, 99);
    in_child(expect_protections);
    expect_protections();
}

static pid_t forked;

/* Each side has its own stack, and goes back through the frames that were made before the fork. */
static void fork_here(int unused)
{
    unsigned char local[3000];

    stamp_write(local, sizeof local, 5);
    forked = fork();
    if (forked != 0) {
        expect_clean_exit(forked);
    }
    EXPECT(unused != -1 && stamp_intact(local, sizeof local, 5));
    stamp_write(local, sizeof local, 6);
}

static void *end_if_child(void *unused)
{
    use_heap();
    expect_sound_heap();
    if (forked == 0) {
        _exit(0);
    }
    return unused;
}

static atomic_bool may_join;

/* Runs while the stack is a private copy. The first thread sleeps nowhere but in pthread_join. */
static void let_the_joiner_in(void)
{
    char stat[256] = "";

    for (may_join = true; strstr(stat, ") S ") == NULL; sched_yield()) {
        int fd = open("/proc/self/stat", O_RDONLY | O_CLOEXEC);

        EXPECT(fd >= 0 && read(fd, stat, sizeof stat - 1) > 0 && close(fd) == 0);
    }
}

static void *fork_twice(void *unused)
{
    for (int i = 0; i < 2; i++) {
        fork_here(0);
        end_if_child(NULL);
    }
    return unused;
}

void fork_on_a_thread_stack_in_the_heap(void)
{
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    unsigned char *stack = aligned_alloc(page_size, STACK_SIZE);
    pthread_attr_t attributes;
    pthread_t thread;

    EXPECT(stack != NULL && mprotect(stack, page_size, PROT_NONE) == 0);
    EXPECT(pthread_attr_init(&attributes) == 0);
    EXPECT(pthread_attr_setstack(&attributes, stack, STACK_SIZE) == 0);
    just_before_fork = let_the_joiner_in;
    EXPECT(pthread_create(&thread, &attributes, fork_twice, NULL) == 0);
    while (!may_join) {
        sched_yield();
    }
    EXPECT(pthread_join(thread, NULL) == 0 && mprotect(stack, page_size, READ_WRITE) == 0);
    /* Only shared memory takes this advice. */
    EXPECT(madvise(stack, STACK_SIZE, MADV_REMOVE) == 0);
    free(stack);
}

void fork_on_a_signal_stack_in_the_heap(void)
{
    struct sigaction action = {.sa_handler = fork_here, .sa_flags = SA_ONSTACK};
    stack_t stack = {.ss_sp = stamp_alloc(STACK_SIZE / 8, 0), .ss_size = STACK_SIZE / 8};

    EXPECT(sigaltstack(&stack, NULL) == 0 && sigaction(SIGSEGV, &action, NULL) == 0);
    for (int i = 0; i < 2; i++) {
        EXPECT(raise(SIGSEGV) == 0);
        end_if_child(NULL);
    }
}

/* Linux dumps a shared file only if the filter has this bit; see core(5). */
static bool dumps_shared_files(void)
{
    FILE *file = fopen("/proc/self/coredump_filter", "re");
    char line[32];

    EXPECT(file != NULL && fgets(line, sizeof line, file) != NULL && fclose(file) == 0);
    return (strtoul(line, NULL, 16) & 8) != 0;
}

static void expect_own_blocks_in_dump(void)
{
    void *block = stamp_alloc(100, 0);
    mapping found = mapping_at(block);

    EXPECT(dumps_shared_files() && found.dumped && found.zone_mappings_dumped == 0);
    free(block);
}

void fork_and_check_core_dumps(void)
{
    expect_own_blocks_in_dump();
    in_child(expect_own_blocks_in_dump);
    expect_own_blocks_in_dump();
}
