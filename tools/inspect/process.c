#include "inspect/process.h"

#include "cli.h"
#include "dict/inspect.h"
#include "os/system.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define NAMED_ZONE    SLM_ZONE_DIRECTORY "/" SLM_ZONE_PREFIX
#define DELETED       " (deleted)"
#define PAGE_RESIDENT ((uint64_t)1 << 63) /* in /proc/PID/pagemap */
#define PAGEMAP_BATCH 512U
#define MOST_SEARCHED ((size_t)1 << 22) /* pages of one mapping */

typedef struct search {
    target *found;
    pid_t pid;
    bool has_library;
    bool has_heap;
    size_t mappings;
    size_t foreign_word; /* the word size of a pool that we cannot read, or 0 */
} search;

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

static int open_proc(pid_t pid, const char *file, int access)
{
    char path[64];

    snprintf(path, sizeof path, "/proc/%ld/%s", (long)pid, file);
    return open(path, access | O_CLOEXEC);
}

static bool read_memory(void *context, uintptr_t address, void *buffer, size_t size)
{
    const target *process = context;

    return pread(process->memory, buffer, size, (off_t)address) == (ssize_t)size;
}

/* The format has no magic number. Only a few facts must hold, so that a pool with a damaged
 * header is reported rather than missed. */
static bool is_pool(target *process, uintptr_t address)
{
    slm_pool header;

    if (!read_memory(process, address, &header, sizeof header)) {
        return false;
    }
    bool has_sizes = header.min_shift == SLM_MIN_SHIFT && header.min_size == 1U << SLM_MIN_SHIFT;

    return has_sizes &&
           ((uintptr_t)header.address == address || (uintptr_t)header.mutex.lock == address);
}

/* Every build of nginx has its smallest chunk's size and shift side by side, behind a lock of one
 * or two words. Returns the size of those words, or 0. */
static size_t foreign_pool_word(target *process, uintptr_t address)
{
    uint32_t narrow[8];
    uint64_t wide[4];

    if (!read_memory(process, address, wide, sizeof wide)) {
        return 0;
    }
    memcpy(narrow, wide, sizeof narrow);
    for (size_t lock_words = 1; lock_words <= 2; lock_words++) {
        if (wide[lock_words] == 1U << SLM_MIN_SHIFT && wide[lock_words + 1] == SLM_MIN_SHIFT) {
            return sizeof *wide;
        }
        if (narrow[lock_words] == 1U << SLM_MIN_SHIFT && narrow[lock_words + 1] == SLM_MIN_SHIFT) {
            return sizeof *narrow;
        }
    }
    return 0;
}

static void name_zone(subject *pool, const slm_view *view, const char *path)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_dict_counters counters;
    const char *name = starts_with(path, NAMED_ZONE) ? path + strlen(NAMED_ZONE) : path;

    subject_set_zone_kind(pool, view->has_annex                                   ? SLM_ZONE_HEAP
                                : slm_dict_view_counters(view, &counters, &quiet) ? SLM_ZONE_DICT
                                                                                  : SLM_ZONE_POOL);
    if (path[0] == '/' && !starts_with(path, "/memfd:") && !starts_with(path, "/dev/zero")) {
        free(pool->name);
        pool->name = cli_format("%s", name);
    }
}

static bool try_address(search *state, const process_mapping *area, uintptr_t address)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    if (address >= area->end || !is_pool(state->found, address)) {
        return false;
    }
    subject pool = {.address = address, .read = read_memory, .context = state->found};
    bool opened = slm_view_open(&view, read_memory, state->found, address, &quiet);

    subject_name_from_log(&pool, &view);
    if (opened && area->shared && address > area->start) {
        name_zone(&pool, &view, area->path);
    }
    state->has_heap |= view.has_annex;
    target_add(state->found, pool);
    return true;
}

/* nginx's zones and a private heap start their mappings; our zones have a header page first. */
static void try_start(void *context, const process_mapping *area)
{
    search *state = context;

    state->mappings++;
    state->has_library |= strstr(area->path, "/libslabmalloc.so") != NULL;
    bool is_device = starts_with(area->path, "/dev/") && !starts_with(area->path, "/dev/zero") &&
                     !starts_with(area->path, "/dev/shm/");
    bool is_plain = area->shared ? !is_device && !starts_with(area->path, "anon_inode:")
                                 : area->path[0] == '\0';

    if (is_plain && !try_address(state, area, area->start) &&
        !try_address(state, area, area->start + slm_page_size()) && area->shared &&
        state->foreign_word == 0) {
        state->foreign_word = foreign_pool_word(state->found, area->start);
    }
}

/* The kernel joins like mappings that touch, so a private heap can start inside one. Only resident
 * pages are tried: reading the others would make the process grow. */
static void try_inside(void *context, const process_mapping *area)
{
    search *state = context;
    size_t page_size = slm_page_size();
    size_t first = area->start / page_size;
    size_t end = slm_min(area->end / page_size, first + MOST_SEARCHED);
    int fd =
        area->shared || area->path[0] != '\0' ? -1 : open_proc(state->pid, "pagemap", O_RDONLY);
    uint64_t entries[PAGEMAP_BATCH];

    for (size_t page = first + 2; fd >= 0 && page < end && !state->has_heap;
         page += PAGEMAP_BATCH) {
        ssize_t got = pread(fd, entries, slm_min(end - page, PAGEMAP_BATCH) * sizeof *entries,
                            (off_t)page * (off_t)sizeof *entries);

        for (size_t i = 0; got > 0 && i < (size_t)got / sizeof *entries; i++) {
            if ((entries[i] & PAGE_RESIDENT) != 0) {
                try_address(state, area, (page + i) * page_size);
            }
        }
    }
    if (fd >= 0) {
        close(fd);
    }
}

/* A line is: start-end permissions offset device inode path. */
static bool parse_mapping(char *line, process_mapping *area)
{
    char *at = NULL;
    size_t length = strcspn(line, "\n");

    if (length > strlen(DELETED) && starts_with(line + length - strlen(DELETED), DELETED)) {
        length -= strlen(DELETED);
    }
    line[length] = '\0';
    area->start = (uintptr_t)strtoumax(line, &at, 16);
    area->end = *at == '-' ? (uintptr_t)strtoumax(at + 1, &at, 16) : 0;
    if (!starts_with(at, " r") || strlen(at) < strlen(" rw-s")) {
        return false;
    }
    area->writable = at[2] == 'w';
    area->shared = at[4] == 's';
    for (unsigned field = 0; field < 4; field++) {
        at += strspn(at, " ");
        at += strcspn(at, " ");
    }
    at += strspn(at, " ");
    area->path = starts_with(at, "[anon") ? "" : at;
    return true;
}

void process_each_mapping(pid_t pid, process_visitor *visit, void *context)
{
    int fd = open_proc(pid, "maps", O_RDONLY);
    FILE *maps = fd >= 0 ? fdopen(fd, "r") : NULL;
    char *line = NULL;
    size_t room = 0;
    process_mapping area;

    if (maps == NULL) {
        return;
    }
    while (getline(&line, &room, maps) > 0) {
        if (parse_mapping(line, &area)) {
            visit(context, &area);
        }
    }
    free(line);
    fclose(maps);
}

static const char *remedy_for_refusal(pid_t pid)
{
    int fd = open_proc(pid, ".", O_RDONLY);
    struct stat folder;
    bool is_ours = fd >= 0 && fstat(fd, &folder) == 0 && folder.st_uid == geteuid();

    if (fd >= 0) {
        close(fd);
    }
    if (geteuid() == 0) {
        return "root needs CAP_SYS_PTRACE for this, which a container lacks unless it is started "
               "with it";
    }
    return is_ours ? "it has changed user, or kernel.yama.ptrace_scope lets only root read "
                     "processes that are not its children; use sudo"
                   : "it belongs to another user or has changed user; use sudo";
}

/* Its files in /proc then belong to root, so the refusal looks like any other. */
static bool is_zombie(pid_t pid)
{
    int fd = open_proc(pid, "maps", O_RDONLY);
    char first = 0;
    bool is_empty = fd >= 0 && read(fd, &first, 1) == 0;

    if (fd >= 0) {
        close(fd);
    }
    return is_empty;
}

static void explain_refusal(pid_t pid, int error)
{
    if (error == ENOENT) {
        cli_say("there is no process %ld", (long)pid);
    } else if (error == ESRCH || is_zombie(pid)) {
        cli_say("process %ld has no memory: it has exited, or is a kernel thread", (long)pid);
    } else if (error == EACCES || error == EPERM) {
        cli_say("no permission to read the memory of process %ld: %s", (long)pid,
                remedy_for_refusal(pid));
    } else {
        cli_say("cannot read the memory of process %ld: %s", (long)pid, strerror(error));
    }
}

static bool is_named_nginx(pid_t pid)
{
    char name[32] = "";
    int fd = open_proc(pid, "comm", O_RDONLY);
    bool has_name = fd >= 0 && read(fd, name, sizeof name - 1) > 0;

    if (fd >= 0) {
        close(fd);
    }
    return has_name && (starts_with(name, "nginx") || starts_with(name, "openresty"));
}

static void explain_absence(const search *state)
{
    long pid = state->pid;

    if (state->foreign_word != 0 && state->foreign_word != sizeof(uintptr_t)) {
        cli_say("process %ld has nginx's slab pools, but it is a %zu-bit program; use a slabmalloc "
                "that is built likewise",
                pid, state->foreign_word * 8);
    } else if (state->foreign_word != 0) {
        cli_say("process %ld has nginx's slab pools, but of a build that this command cannot read: "
                "one from before 1.11.7, or without POSIX semaphores",
                pid);
    } else if (state->has_library) {
        cli_say(
            "process %ld has no slab pool: it has loaded libslabmalloc, but has not allocated yet",
            pid);
    } else if (is_named_nginx(state->pid)) {
        cli_say("process %ld is an nginx, but it has no shared zone, or none in a layout that this "
                "command knows",
                pid);
    } else {
        cli_say("process %ld has no slab pool: it is not on slabmalloc, nor an nginx with a shared "
                "zone",
                pid);
    }
}

int process_open_memory(pid_t pid, int access)
{
    int fd = open_proc(pid, "mem", access);

    if (fd < 0) {
        explain_refusal(pid, errno);
    }
    return fd;
}

bool process_find_pools(target *found, pid_t pid)
{
    search state = {.found = found, .pid = pid};

    found->memory = process_open_memory(pid, O_RDONLY);
    if (found->memory < 0) {
        return false;
    }
    process_each_mapping(pid, try_start, &state);
    if (!state.has_heap && (state.has_library || found->count == 0)) {
        process_each_mapping(pid, try_inside, &state);
    }
    if (state.mappings == 0) {
        explain_refusal(pid, ESRCH);
    } else if (found->count == 0) {
        explain_absence(&state);
    }
    return found->count > 0;
}
