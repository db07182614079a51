/* Unusual first calls, and libraries that are loaded beside ours. */
#include "scenario.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#define TLS_LIBRARIES 100
#define ARENA_SIZE    (24 * MIB) /* as list.h sets it */

const char *module_path(const char *name)
{
    static char path[PATH_MAX];
    char program[PATH_MAX - 64] = "";

    EXPECT(readlink("/proc/self/exe", program, sizeof program - 1) > 0);
    *strrchr(program, '/') = '\0';
    (void)snprintf(path, sizeof path, "%s/.libs/%s.so", program, name);
    return path;
}

void *must_open(const char *path, int flags)
{
    void *library = dlopen(path, RTLD_NOW | flags);

    EXPECT_MSG(library != NULL, "%s", dlerror());
    return library;
}

static void *earliest_block;

/* Runs before every constructor, libc's included, when `environ` is not yet set. */
static void before_libc(int count, char **arguments, char **environment)
{
    (void)environment;
    if (count > 1 && strcmp(arguments[1], "first_call_before_libc_starts") == 0) {
        earliest_block = malloc(100);
    }
}

__attribute__((used,
               section(".preinit_array"))) static void (*const preinit)(int, char **,
                                                                        char **) = before_libc;

void first_call_before_libc_starts(void)
{
    free(expect_block(earliest_block, 100, 1));
    EXPECT_SAME(heap_usage().pool.size, ARENA_SIZE);
}

static void restart_with(const char *first, const char *second)
{
    char list[2 * PATH_MAX];
    pid_t child = 0;

    (void)snprintf(list, sizeof list, "%s:%s", first, second);
    if ((child = fork()) == 0) {
        EXPECT(setenv("LD_PRELOAD", list, 1) == 0);
        restart();
    }
    expect_child_success(child);
}

void restart_beside(const char *module)
{
    const char *ours = getenv("LD_PRELOAD");

    EXPECT(ours != NULL);
    restart_with(ours, module_path(module));
    restart_with(module_path(module), ours);
}

/* Beside the module, `action` has made the first call by the time that main runs. */
static void expect_first_call(const char *module, const char *action)
{
    if (!is_restarted()) {
        EXPECT(setenv("HEAP_TEST_FIRST_CALL", action, 1) == 0);
        restart_beside(module);
        return;
    }
    void **block = must_find(RTLD_DEFAULT, "early_block");

    EXPECT(on_our_heap());
    expect_block(*block, 1, 1);
    EXPECT_SAME(heap_usage().pool.size, ARENA_SIZE);
    EXPECT(heap_usage().shared == (getenv("SLABMALLOC_SHARED") != NULL));
    a_child_has_its_own_heap();
    exiting_threads_return_their_caches();
}

void first_call_from_a_constructor(void)
{
    expect_first_call("early", "malloc");
}

void first_call_from_dlsym(void)
{
    expect_first_call("early", "dlsym");
}

void first_call_from_atexit(void)
{
    expect_first_call("early", "atexit");
}

void first_call_from_pthread_atfork(void)
{
    expect_first_call("early", "pthread_atfork");
}

void first_call_from_pthread_setspecific(void)
{
    expect_first_call("early", "pthread_setspecific");
}

void first_call_from_a_wrapper(void)
{
    expect_first_call("wrapper", "mmap");
}

static size_t (*count_visit[TLS_LIBRARIES])(void);
static pthread_barrier_t loaded;

/* The loader takes each copy for another library. Its descriptor stays open to keep the name. */
static void *open_copy(const char *path)
{
    char name[64];
    int original = open(path, O_RDONLY);
    int copy = memfd_create("library", 0);

    EXPECT(original >= 0 && copy >= 0 && sendfile(copy, original, NULL, 16 * MIB) > 0);
    close(original);
    (void)snprintf(name, sizeof name, "/proc/self/fd/%d", copy);
    return must_open(name, RTLD_LOCAL);
}

/* Each new library makes the loader allocate this thread's storage, and now and then a longer
 * table of it, from inside a TLS access. */
static void *visit_libraries(void *unused)
{
    for (size_t newest = 0; newest < TLS_LIBRARIES; newest++) {
        pthread_barrier_wait(&loaded);
        for (size_t i = 0; i <= newest; i++) {
            EXPECT_SAME(count_visit[i](), newest - i + 1);
        }
    }
    return unused;
}

void many_libraries_with_tls(void)
{
    pthread_t threads[3];

    pthread_barrier_init(&loaded, NULL, COUNT(threads) + 1);
    for (size_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(visit_libraries, NULL);
    }
    for (size_t i = 0; i < TLS_LIBRARIES; i++) {
        count_visit[i] = must_find(open_copy(module_path("plugin")), "plugin_count_visit");
        pthread_barrier_wait(&loaded);
    }
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
}

/* libstdc++ arrives after us, and outside the global scope. */
void a_cxx_plugin_in_a_c_program_gets_bad_alloc(void)
{
    EXPECT(dlsym(RTLD_DEFAULT, "__cxa_throw") == NULL);
    void *plugin = must_open(module_path("cxx_plugin"), RTLD_LOCAL);
    void *(*new_block)(size_t) = must_find(plugin, "plugin_new");
    int (*handler_calls)(size_t) = must_find(plugin, "plugin_handler_calls_before_bad_alloc");

    expect_block(new_block(100), 100, 1);
    EXPECT(handler_calls(SIZE_MAX / 2 + 1) == 1);
}
