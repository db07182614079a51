/* Searches that find libc before us: RTLD_DEEPBIND, and dlsym on a handle or with RTLD_NEXT. */
#include "kernel.h"
#include "scenario.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>

#define DEEP             (RTLD_LAZY | RTLD_DEEPBIND)
#define WAYS_TO_ALLOCATE 9

typedef void *opener(const char *, int);

static void expect_sharing_with(void *plugin)
{
    EXPECT_MSG(plugin != NULL, "%s", dlerror());
    void *(*allocate)(size_t, unsigned) = must_find(plugin, "plugin_allocate");
    void (*release)(void *) = must_find(plugin, "plugin_release");
    int (*sees_own_symbols)(void) = must_find(plugin, "plugin_sees_own_symbols");

    EXPECT(sees_own_symbols());
    free(expect_block(*(void **)must_find(plugin, "plugin_first_block"), 100, 1));
    for (unsigned way = 0; way < WAYS_TO_ALLOCATE; way++) {
        free(expect_block(allocate(128, way), 128, 1));
        release(expect_block(allocate(MIB, way), MIB, 1));
    }
    release(must_malloc(100));
}

void a_deep_bound_plugin_shares_the_heap_when_bound_lazily(void)
{
    expect_sharing_with(dlopen(module_path("plugin"), RTLD_LAZY | RTLD_DEEPBIND));
}

void a_deep_bound_plugin_shares_the_heap_when_bound_at_once(void)
{
    expect_sharing_with(dlopen(module_path("plugin"), RTLD_NOW | RTLD_DEEPBIND));
}

/* Only the route under test may bring about the redirection, so each gets a process. */
static opener *find_dlopen(unsigned route)
{
    const char *version = "GLIBC_2.34";
    void *libc = must_open(LIBC_SO, 0);

    /* clang-format off */
    switch (route) {
    case 0: return (opener *)dlsym(RTLD_DEFAULT, "dlopen");
    case 1: return (opener *)dlsym(RTLD_NEXT, "dlopen");
    case 2: return (opener *)dlsym(libc, "dlopen");
    case 3: return (opener *)dlvsym(libc, "dlopen", version);
    default: return (opener *)dlvsym(RTLD_NEXT, "dlopen", version);
    }
    /* clang-format on */
}

void deep_binding_works_through_a_dlopen_from_dlsym(void)
{
    for (unsigned route = 0; route < 5; route++) {
        pid_t child = fork();

        if (child == 0) {
            expect_sharing_with(find_dlopen(route)(module_path("plugin"), DEEP));
            _exit(0);
        }
        expect_child_success(child);
    }
}

/* A new namespace has its own libc, whose blocks stay there. */
void deep_binding_works_through_dlmopen(void)
{
    void *apart = dlmopen(LM_ID_NEWLM, module_path("plugin"), DEEP);

    EXPECT_MSG(apart != NULL, "%s", dlerror());
    expect_sharing_with(dlmopen(LM_ID_BASE, module_path("plugin"), DEEP));
    void *(*allocate)(size_t, unsigned) = must_find(apart, "plugin_allocate");
    void (*release)(void *) = must_find(apart, "plugin_release");

    release(allocate(100, 2));
}

static pthread_barrier_t gathered;

static void *open_with_the_others(void *path)
{
    pthread_barrier_wait(&gathered);
    void (*release)(void *) = must_find(must_open(path, RTLD_DEEPBIND), "plugin_release");

    release(must_malloc(100));
    return NULL;
}

void threads_may_bind_deeply_at_once(void)
{
    void *path = (void *)module_path("plugin");
    pthread_t threads[4];

    pthread_barrier_init(&gathered, NULL, COUNT(threads));
    for (size_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(open_with_the_others, path);
    }
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

static void trade_with_cxx_plugin(void)
{
    void *plugin = must_open(module_path("cxx_plugin"), RTLD_DEEPBIND);
    void *(*new_block)(size_t) = must_find(plugin, "plugin_new");
    void *(*new_aligned)(size_t) = must_find(plugin, "plugin_new_aligned_to_256");
    void (*delete_block)(void *) = must_find(plugin, "plugin_delete");
    int (*handler_calls)(size_t) = must_find(plugin, "plugin_handler_calls_before_bad_alloc");

    free(expect_block(new_block(100), 100, 1));
    free(expect_block(new_aligned(100), 100, 256));
    delete_block(must_malloc(100));
    EXPECT(handler_calls(SIZE_MAX / 2 + 1) == 1);
}

void a_deep_bound_cxx_plugin_brings_its_runtime(void)
{
    trade_with_cxx_plugin();
}

void a_deep_bound_cxx_plugin_finds_its_runtime_loaded(void)
{
    must_open("libstdc++.so.6", RTLD_GLOBAL);
    trade_with_cxx_plugin();
}

/* As Python's ctypes does, with libc's handle or that of any library that needs libc. */
void free_from_a_handle_takes_our_blocks(void)
{
    void *plugin = must_open(module_path("plugin"), 0);
    void (*release)(void *) = must_find(plugin, "free");
    void *(*allocate)(size_t) = must_find(must_open(LIBC_SO, 0), "malloc");

    release(must_malloc(100));
    release(expect_block(allocate(100), 100, 1));
}

/* As a library does that wraps these functions, and whose own calls are bound to its wrappers. */
void the_next_free_takes_our_blocks(void)
{
    void *(*find_next)(const char *) =
        must_find(must_open(module_path("plugin"), 0), "plugin_find_next");
    void *(*allocate)(size_t) = find_next("malloc");
    void (*release)(void *) = find_next("free");

    release(must_malloc(100));
    release(expect_block(allocate(100), 100, 1));
}

/* Each of these answers depends on who the loader takes for the caller. */
void the_loader_sees_the_real_caller(void)
{
    void *plugin = must_open("$ORIGIN/.libs/plugin.so", 0);
    void *(*open_beside)(const char *) = must_find(plugin, "plugin_open");
    int (*sees_own_symbols)(void) = must_find(plugin, "plugin_sees_own_symbols");

    EXPECT(!sees_own_symbols());
    EXPECT(dlsym(RTLD_NEXT, "malloc") == dlsym(RTLD_DEFAULT, "malloc"));
    EXPECT(!on_our_heap() || dlvsym(RTLD_NEXT, "slm_heap_stats", "SLABMALLOC_1") != NULL);
    EXPECT(dlmopen(LM_ID_BASE, "$ORIGIN/.libs/plugin.so", DEEP) == plugin);
    EXPECT(open_beside("$ORIGIN/plugin.so") == plugin);
    EXPECT(dlopen("no such library", DEEP) == NULL && strstr(dlerror(), "no such library"));
    EXPECT(dlsym(plugin, "no such symbol") == NULL && strstr(dlerror(), "no such symbol"));
}

/* libc's own dlsym gives its symbols as they stand. So this also shows that they stay untouched
 * until something needs the redirection. */
void blocks_from_libc_go_back_to_it(void)
{
    void *libc = must_open(LIBC_SO, 0);
    void *(*find)(void *, const char *) = must_find(libc, "dlsym");
    void *(*foreign_block)(size_t) = find(libc, "malloc");
    struct mallinfo2 (*foreign_figures)(void) = find(libc, "mallinfo2");

    free(foreign_block(5000));
    size_t before = foreign_figures().uordblks;

    /* Above the sizes that glibc caches, and so still counts as used. */
    for (size_t size = 2000; size < 4 * MIB; size *= 4) {
        void *block = memset(foreign_block(size), 7, size);

        EXPECT(!in_arena(block));
        must_open(NULL, size > 2000 ? RTLD_DEEPBIND : 0);
        EXPECT_AT_MOST(size, malloc_usable_size(block));
        block = realloc(block, 2 * size);
        EXPECT(block != NULL && is_filled(block, 7, size));
        errno = EDOM;
        free(block);
        free(foreign_block(size));
        EXPECT(errno == EDOM);
        EXPECT_SAME(foreign_figures().uordblks + foreign_figures().hblkhd, before);
    }
}

void deep_binding_works_beside_another_wrapper(void)
{
    if (!is_restarted()) {
        restart_beside("forwarder");
        return;
    }
    expect_sharing_with(dlopen(module_path("plugin"), DEEP));
    EXPECT(*(int *)must_find(RTLD_DEFAULT, "forwarded_opens") == 1);
}

void deep_binding_is_given_up_if_libc_cannot_be_changed(void)
{
    void *plugin = must_open(module_path("plugin"), 0);

    make_call_fail(SYS_mprotect, EACCES);
    EXPECT(must_open(module_path("plugin"), RTLD_DEEPBIND) == plugin);
    EXPECT(must_open(module_path("plugin"), RTLD_DEEPBIND) == plugin);
    announce("slabmalloc: ignoring RTLD_DEEPBIND: "
             "the system will not let libc's symbols lead to our malloc\n");
}
