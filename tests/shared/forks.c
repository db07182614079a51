/* fork and its relatives on the heap that the environment asks for. Usage: forks SCENARIO. */
#include "shared/forks.h"

#include "shared/early.h"
#include "shared/stamp.h"

#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <slabmalloc.h>
#include <spawn.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static sample inherited;
char *own_path;

static void spoil_inherited(void)
{
    EXPECT(sample_intact(&inherited, 1) && !heap_is_shared());
    sample_write(&inherited, 50);
    sample_free(&inherited);
    use_heap();
}

static void spoil_in_two_generations(void)
{
    in_child(spoil_inherited);
    spoil_inherited();
}

static void child_writes(void)
{
    in_child(spoil_in_two_generations);
}

/* The child looks only after the parent has overwritten, freed and reused everything. */
void parent_writes(void)
{
    int done[2];
    char byte = 0;

    EXPECT(pipe(done) == 0);
    pid_t child = fork();

    if (child == 0) {
        EXPECT(read(done[0], &byte, 1) == 1 && sample_intact(&inherited, 1));
        expect_sound_heap();
        _exit(0);
    }
    sample_write(&inherited, 50);
    sample_free(&inherited);
    use_heap();
    EXPECT(write(done[1], &byte, 1) == 1);
    expect_clean_exit(child);
    inherited = sample_alloc(1);
}

/* The pages that the parent dirtied and freed must not pass for fresh ones in either process. */
static void calloc_everywhere(void)
{
    for (size_t size = 8; size <= 1 << 20; size += size / 2) {
        const char *block = calloc(1, size);

        EXPECT(block != NULL && block[0] == 0 && memcmp(block, block + 1, size - 1) == 0);
    }
}

static void calloc_after_fork(void)
{
    use_heap();
    in_child(calloc_everywhere);
    calloc_everywhere();
}

static sample prepared;

static void prepare_blocks(void)
{
    prepared = sample_alloc(70);
}

static void release_blocks(void)
{
    EXPECT(sample_intact(&prepared, 70));
    sample_free(&prepared);
    use_heap();
}

/* As a library does whose constructor runs ahead of the heap's. */
static void register_early(int argc, char **argv, char **environment)
{
    (void)environment;
    if (argc == 2 && strcmp(argv[1], "early_handlers") == 0) {
        EXPECT(pthread_atfork(prepare_blocks, release_blocks, release_blocks) == 0);
    }
}

BEFORE_CONSTRUCTORS(register_early);

static void handlers(void)
{
    EXPECT(pthread_atfork(prepare_blocks, release_blocks, release_blocks) == 0);
    in_child(spoil_inherited);
}

/* The child of a raw clone may fault, but must not reach its parent's blocks. */
static void without_handlers(void)
{
    struct rlimit no_core = {0, 0};

    EXPECT(setrlimit(RLIMIT_CORE, &no_core) == 0);
    pid_t child = (pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);

    if (child == 0) {
        sample_write(&inherited, 50);
        _exit(0);
    }
    wait_for(child);
    child = _Fork();
    if (child == 0) {
        spoil_inherited();
        execl(strdup(own_path), own_path, "joined", (char *)NULL);
        _exit(1);
    }
    expect_clean_exit(child);
}

/* Run in a new program, while its parent waits. */
static void joined(void)
{
    EXPECT(slm_heap_owners(NULL, 0) >= 2);
    puts("joined");
}

static void exec_joined(void)
{
    execl(own_path, own_path, "joined", (char *)NULL);
    _exit(127);
}

static void fork_and_exec(void)
{
    in_child(exec_joined);
}

static void with_vfork(void)
{
    pid_t child = vfork(); /* NOLINT(clang-analyzer-security.insecureAPI.vfork): under test */

    if (child == 0) {
        execl(own_path, own_path, "joined", (char *)NULL);
        _exit(127);
    }
    expect_clean_exit(child);
}

static void with_posix_spawn(void)
{
    char scenario[] = "joined";
    char *arguments[] = {own_path, scenario, NULL};
    posix_spawn_file_actions_t actions; /* they are in the heap, and the child reads them */
    pid_t child = 0;

    EXPECT(posix_spawn_file_actions_init(&actions) == 0);
    EXPECT(posix_spawn_file_actions_addclosefrom_np(&actions, 3) == 0);
    EXPECT(posix_spawn(&child, own_path, &actions, NULL, arguments, environ) == 0);
    posix_spawn_file_actions_destroy(&actions);
    expect_clean_exit(child);
}

static void with_popen(void)
{
    char line[32];
    FILE *output = popen("\"$FORKS\" joined | cat", "r");

    EXPECT(output != NULL && fgets(line, sizeof line, output) != NULL && pclose(output) == 0);
    fputs(line, stdout);
}

static void with_system(void)
{
    EXPECT(system("\"$FORKS\" joined") == 0);
}

/* The heap must neither need its descriptor, nor come back on that of a standard stream. */
static void close_all(void)
{
    closefrom(0);
    in_child(spoil_inherited);
    EXPECT(slm_heap_owners(NULL, 0) == 2);
    for (int expected = 0; expected <= STDERR_FILENO; expected++) {
        EXPECT(open("/dev/null", O_RDWR) == expected);
    }
}

static const struct {
    const char *name;
    void (*run)(void);
} scenarios[] = {
    {"child_writes", child_writes},
    {"parent_writes", parent_writes},
    {"calloc", calloc_after_fork},
    {"handlers", handlers},
    {"early_handlers", child_writes},
    {"without_handlers", without_handlers},
    {"failed_fork", fork_refused},
    {"no_memory", fork_without_memory},
    {"advice_refused", fork_with_advice_refused},
    {"advice_ignored", fork_with_advice_ignored},
    {"protected_blocks", fork_with_protected_blocks},
    {"thread_stack", fork_on_a_thread_stack_in_the_heap},
    {"signal_stack", fork_on_a_signal_stack_in_the_heap},
    {"core_dumps", fork_and_check_core_dumps},
    {"each_instruction", fork_at_each_instruction},
    {"foreign_chunk", fork_in_the_free_of_a_foreign_chunk},
    {"timer", fork_from_a_timer},
    {"timer_after_threads", fork_from_a_timer_after_threads},
    {"trade", trade_blocks},
    {"allocation_under_a_lock", fork_beside_allocation_under_a_lock},
    {"libc_locks", fork_beside_libc_locks},
    {"freeing_thread", fork_beside_frees},
    {"plugin_storage", fork_beside_plugin_storage},
    {"close_all", close_all},
    {"cost", fork_and_count_faults},
    {"joined", joined},
    {"exec", fork_and_exec},
    {"vfork", with_vfork},
    {"posix_spawn", with_posix_spawn},
    {"popen", with_popen},
    {"system", with_system},
    {"busy_threads", fork_beside_busy_threads},
    {"forking_threads", fork_from_many_threads},
    {"blocked_reader", fork_beside_a_blocked_reader},
    {"own_handler", fork_with_own_handler},
    {"faulting_thread", fork_beside_a_faulting_thread},
    {"blocked_signals", fork_with_signals_blocked},
    {"signal_rain", fork_under_a_rain_of_signals},
    {"crash", fork_keeps_crashes_fatal},
};

int main(int argc, char **argv)
{
    bool shared = getenv("SLABMALLOC_SHARED") != NULL;

    EXPECT(argc == 2 && heap_is_shared() == shared);
    own_path = argv[0];
    inherited = sample_alloc(1);
    for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++) {
        if (strcmp(argv[1], scenarios[i].name) == 0) {
            scenarios[i].run();
            EXPECT(sample_intact(&inherited, 1) && heap_is_shared() == shared);
            sample_free(&inherited);
            expect_sound_heap();
            return 0;
        }
    }
    fprintf(stderr, "forks: no scenario is called %s\n", argv[1]);
    return 2;
}
