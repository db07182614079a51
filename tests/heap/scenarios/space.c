/* The default arena takes address space as it needs it, like glibc's heap. */
#include "kernel.h"
#include "scenario.h"

#include <dlfcn.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

static void set_limit(LIMIT_RESOURCE resource, size_t bytes)
{
    EXPECT(setrlimit(resource, &(struct rlimit){bytes, bytes}) == 0);
}

static void *do_nothing(void *unused)
{
    return unused;
}

static __attribute__((noinline)) void use_stack(void)
{
    char room[MIB];

    memset(hide(room), 1, sizeof room);
}

/* Neither the freed giant nor the freed small blocks may count, with a live block behind each. */
void the_address_limit_can_be_lowered_later(void)
{
    size_t before = status_bytes("VmSize:");
    void *giant = must_malloc(1024 * MIB);

    must_malloc(8 * MIB);
    chain small = take_chain(64 * KIB, 6000);

    must_malloc(8 * MIB);
    free(giant);
    free_chain(small);
    set_limit(RLIMIT_AS, before + 256 * MIB);
    join_thread(start_thread(do_nothing, NULL));
    EXPECT(dlopen("libm.so.6", RTLD_NOW) != NULL);
    use_stack();
    EXPECT_REFUSED(malloc(512 * MIB), ENOMEM);
    free(dirty_block(16 * MIB));
    free(must_malloc(128 * MIB));
    expect_sound_heap();
}

/* No hole is long enough for the next block, so together they would soon pass the limit. */
void holes_do_not_count_against_the_address_limit(void)
{
    set_limit(RLIMIT_AS, status_bytes("VmSize:") + 160 * MIB);
    for (size_t size = 20 * MIB; size < 50 * MIB; size += 2 * MIB) {
        void *block = must_malloc(size);

        /* Only the arena's end has such an address. */
        EXPECT(posix_memalign(&(void *){NULL}, 64 * MIB, 1) == 0);
        free(block);
    }
    expect_sound_heap();
}

/* Some of these limits let the pages and the descriptors be mapped, but not the page map. */
void a_refusal_at_any_step_leaves_the_arena_whole(void)
{
    struct rlimit before;

    EXPECT(getrlimit(RLIMIT_AS, &before) == 0);
    for (size_t room = 0; room < 1024 * KIB; room += 40 * KIB) {
        pid_t child = fork();

        if (child == 0) {
            free(must_malloc(100));
            struct rlimit lower = {status_bytes("VmSize:") + 100 * MIB + room, before.rlim_max};

            EXPECT(setrlimit(RLIMIT_AS, &lower) == 0);
            free(hide(malloc(100 * MIB)));
            EXPECT(setrlimit(RLIMIT_AS, &before) == 0);
            free(must_malloc(200 * MIB));
            expect_sound_heap();
            _exit(0);
        }
        expect_child_success(child);
    }
}

/* Without the right to lock so much, there is nothing to lose. */
void moving_a_block_keeps_the_heap_locked(void)
{
    void *small = must_malloc(100);
    void *block = must_malloc(5 * MIB);

    must_malloc(5 * MIB);
    bool locked = mlock(small, (uintptr_t)block + 5 * MIB - (uintptr_t)small) == 0;
    uintptr_t before = (uintptr_t)block;

    EXPECT((uintptr_t)expect_block(realloc(block, 8 * MIB), 8 * MIB, 1) != before);
    EXPECT(mapping_has_flag(small, "lo") == locked);
}

static bool kernel_grants(size_t size)
{
    void *trial = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    return trial != MAP_FAILED && munmap(trial, size) == 0;
}

/* The kernel judges each block on its own, by the machine's policy. */
void untouched_blocks_are_granted_as_the_kernel_grants_them(void)
{
    struct sysinfo machine;

    EXPECT(sysinfo(&machine) == 0);
    uint64_t memory = (uint64_t)(machine.totalram + machine.totalswap) * machine.mem_unit;
    size_t size = sizeof(void *) == 8 ? (size_t)(memory / 6 * 5) : 400 * MIB;

    for (size_t i = 0; i < 2; i++) {
        bool granted = kernel_grants(size);
        char *block = hide(malloc(size));

        EXPECT(!granted || block != NULL);
        if (block != NULL) {
            block[0] = block[size - 1] = 1;
        }
    }
    size = hide_size(sizeof(void *) == 8 ? 2 * size : SIZE_MAX - MIB);
    bool granted = kernel_grants(size);

    EXPECT((hide(malloc(size)) != NULL) == granted);
    EXPECT_AT_MOST(resident_bytes(), 8 * MIB);
}

/* The usual limit is 8 MiB, and the kernel weighs all that is mapped against it. With 32 bits the
 * tables stay reserved, and that limit is too low. */
void mlockall_needs_no_privilege(void)
{
    size_t tables = sizeof(void *) == 4 ? 12 * MIB : 0;

    free(dirty_block(100 * KIB));
    EXPECT_AT_MOST(status_bytes("VmSize:"), 7 * MIB + tables);
    struct rlimit limit;

    EXPECT(getrlimit(RLIMIT_MEMLOCK, &limit) == 0);
    EXPECT(geteuid() != 0 || setuid(65534) == 0);
    EXPECT((mlockall(MCL_CURRENT | MCL_FUTURE) == 0) ==
           (limit.rlim_cur >= status_bytes("VmSize:")));
    free(dirty_block(500 * KIB));
    malloc_trim(0);
    EXPECT(is_filled(expect_block(calloc(500, KIB), 500 * KIB, 1), 0, 500 * KIB));
}

void the_arena_steps_over_other_mappings(void)
{
    const size_t size = 3 * MIB;
    char *wanted = (char *)((uintptr_t)must_malloc(100) / MIB * MIB + 20 * MIB);
    char *other = mmap(wanted, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    EXPECT(other == wanted);
    memset(other, 7, size);
    for (size_t round = 0; round < 2; round++) {
        void *giant = dirty_block(70 * MIB);

        free_chain(take_chain(KIB, 40 * KIB));
        free(giant);
        expect_sound_heap();
        malloc_trim(0);
    }
    EXPECT(is_filled(other, 7, size));
}

void a_sized_arena_is_one_reservation(void)
{
    size_t before = status_bytes("VmSize:");

    EXPECT_AT_MOST(512 * MIB, before);
    free(must_malloc(400 * MIB));
    malloc_trim(0);
    EXPECT_AT_MOST(before, status_bytes("VmSize:"));
    EXPECT_AT_MOST(status_bytes("VmSize:"), before + MIB);
}
