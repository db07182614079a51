#include "heap/entry/report.h"

#include "heap/arena/state.h"
#include "heap/observe/gauge.h"
#include "os/libc.h"
#include "os/raw.h"
#include "os/size.h"
#include "slabmalloc/heap.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#define SPARE_FD        200 /* out of the way of programs that count on low numbers */
#define OWNERS_IN_TABLE 32U

static char program_name[64];
static char path[PATH_MAX];
static size_t folder_length; /* of the part of `path` that we added */
static int spare_stderr = -1;
static struct stat spare_identity;

/* Without libc's string functions, which would be paged in for every program. */
static void keep_name(const char *program)
{
    size_t length = 0;

    for (; *program != '\0'; program++) {
        if (*program == '/') {
            length = 0;
        } else if (length < sizeof program_name - 1) {
            program_name[length++] = *program;
        }
    }
    program_name[length] = '\0';
}

void slm_report_set_up(const char *program)
{
    const char *wanted = slm_heap_options.report_path;

    keep_name(program != NULL ? program : "");
    if (wanted != NULL) {
        size_t room = sizeof path - strlen(wanted) - 1;

        if (wanted[0] != '/' && syscall(SYS_getcwd, path, room) > 0) {
            folder_length = strlen(path) + 1;
            path[folder_length - 1] = '/';
        }
        memcpy(path + folder_length, wanted, strlen(wanted) + 1);
    } else if (slm_heap_options.report != SLM_REPORT_NONE) {
        spare_stderr = fcntl(2, F_DUPFD_CLOEXEC, SPARE_FD);
        fstat(spare_stderr, &spare_identity);
    }
}

static size_t suggested_size(const slm_heap_usage *usage)
{
    unsigned page_shift = slm_low_bit(usage->pool.page_size);

    return slm_suggested_size(
        slm_max(usage->extent_bytes >> page_shift, SLM_LOAD(slm_heap_arena.pages_for_spans)),
        page_shift);
}

static void add_owners(slm_text *out)
{
    slm_heap_owner owners[OWNERS_IN_TABLE];
    size_t count = slm_heap_owners(owners, OWNERS_IN_TABLE);

    slm_text_add(out, "  %8s %12s %12s  %s\n", "pid", "owns", "peak", "name");
    for (size_t i = 0; i < slm_min(count, OWNERS_IN_TABLE); i++) {
        slm_text_add(out, "  %8ld %12s %12s  ", owners[i].pid,
                     slm_size_format(owners[i].bytes).text,
                     slm_size_format(owners[i].peak_bytes).text);
        slm_text_add_escaped(out, owners[i].name, strlen(owners[i].name));
        slm_text_add(out, "\n");
    }
    if (count > OWNERS_IN_TABLE) {
        slm_text_add(out, "  and %zu more\n", count - OWNERS_IN_TABLE);
    }
}

static void add_fine_classes(slm_text *out, enum slm_report_format format)
{
    slm_heap_class classes[SLM_HEAP_MAX_CLASSES];
    size_t count = slm_heap_classes(classes, SLM_HEAP_MAX_CLASSES);

    if (format == SLM_REPORT_TEXT && count > 0) {
        slm_text_add(out, "  %8s %9s %11s %11s\n", "fine", "pages", "used", "total");
    }
    for (const slm_heap_class *each = classes; each < classes + count; each++) {
        if (format == SLM_REPORT_TEXT) {
            slm_text_add(out, "  %8zu %9zu %11zu %11zu\n", each->size, each->pages, each->used,
                         each->total);
        } else {
            slm_text_add(out, "%s{\"size\":%zu,\"pages\":%zu,\"used\":%zu,\"total\":%zu}",
                         each > classes ? "," : "", each->size, each->pages, each->used,
                         each->total);
        }
    }
}

static void add_text(slm_text *out, const slm_heap_usage *usage)
{
    const slm_stats *pool = &usage->pool;
    size_t suggested = suggested_size(usage);
    bool in_mib = suggested % SLM_MIB == 0;

    slm_text_add(out, "slabmalloc: heap of ");
    slm_text_add_escaped(out, program_name, strlen(program_name));
    slm_text_add(out, " (pid %ld), in a %s arena of %s\n", syscall(SYS_getpid),
                 usage->shared ? "shared" : "private",
                 slm_heap_arena.grows ? "no set size" : slm_size_format(pool->size).text);
    slm_text_add(out, "  peak use %s, in use %s, cached %s",
                 slm_size_format(usage->peak_bytes).text, slm_size_format(usage->used_bytes).text,
                 slm_size_format(usage->cached_bytes).text);
    if (!slm_heap_arena.grows) {
        slm_text_add(out, ", free %s (largest run %s)", slm_size_format(pool->free_bytes).text,
                     slm_size_format(pool->largest_free_run).text);
    }
    slm_text_add(out, "\n");
    slm_text_add(out, "  failures %zu", usage->failures);
    if (usage->misuses > 0) {
        slm_text_add(out, ", misuses %zu", usage->misuses);
    }
    if (usage->failures == 0) {
        slm_text_add(out, "; this would fit in SLABMALLOC_SIZE=%zu%s",
                     suggested / (in_mib ? SLM_MIB : SLM_KIB), in_mib ? "m" : "k");
    }
    slm_text_add(out, "\n  %8s %9s %11s %11s %13s %9s\n", "class", "pages", "used", "total",
                 "requests", "failures");
    for (size_t i = SLM_HEAP_MIN_SHIFT - SLM_MIN_SHIFT; i < pool->slot_count; i++) {
        const slm_slot_stats *slot = &pool->slots[i];

        slm_text_add(out, "  %8zu %9zu %11zu %11zu %13zu %9zu\n", slot->size, slot->pages,
                     slot->used, slot->total, slot->requests, slot->failures);
    }
    slm_text_add(out, "  %8s %9zu %11s %11s %13zu %9zu\n", "larger",
                 usage->run_bytes / pool->page_size, "-", "-", usage->run_requests,
                 usage->run_failures);
    add_fine_classes(out, SLM_REPORT_TEXT);
    if (usage->shared) {
        add_owners(out);
    }
}

static void add_json(slm_text *out, const slm_heap_usage *usage)
{
    const slm_stats *pool = &usage->pool;

    slm_text_add(out, "{\"pid\":%ld,\"program\":", syscall(SYS_getpid));
    slm_text_add_json(out, program_name, strlen(program_name));
    slm_text_add(
        out, ",\"shared\":%s,\"processes\":%zu,\"page_size\":%zu,\"size\":%zu,\"usable_bytes\":%zu",
        usage->shared ? "true" : "false", usage->processes, pool->page_size, pool->size,
        pool->capacity);
    slm_text_add(
        out, ",\"free_bytes\":%zu,\"largest_free_run\":%zu,\"used_bytes\":%zu,\"cached_bytes\":%zu",
        pool->free_bytes, pool->largest_free_run, usage->used_bytes, usage->cached_bytes);
    slm_text_add(out, ",\"peak_bytes\":%zu,\"extent_bytes\":%zu,\"suggested_size\":%zu",
                 usage->peak_bytes, usage->extent_bytes, suggested_size(usage));
    slm_text_add(out, ",\"run_bytes\":%zu,\"run_requests\":%zu,\"run_failures\":%zu",
                 usage->run_bytes, usage->run_requests, usage->run_failures);
    slm_text_add(out, ",\"failures\":%zu,\"misuses\":%zu,\"recoveries\":%zu", usage->failures,
                 usage->misuses, pool->recoveries);
    slm_text_add(out, ",\"run_lock_acquisitions\":%zu", slm_heap_arena.tables->lock.acquisitions);
    slm_text_add(out, ",\"lock_acquisitions\":%zu,\"lock_contentions\":%zu,\"slots\":[",
                 usage->lock_acquisitions, usage->lock_contentions);
    for (size_t i = 0; i < pool->slot_count; i++) {
        const slm_slot_stats *slot = &pool->slots[i];

        slm_text_add(out, "%s{\"size\":%zu,\"pages\":%zu,\"used\":%zu,\"total\":%zu",
                     i > 0 ? "," : "", slot->size, slot->pages, slot->used, slot->total);
        slm_text_add(out, ",\"requests\":%zu,\"failures\":%zu}", slot->requests, slot->failures);
    }
    slm_text_add(out, "],\"fine_classes\":[");
    add_fine_classes(out, SLM_REPORT_JSON);
    slm_text_add(out, "]}\n");
}

/* In one write, so that the reports of several processes do not mix. */
void slm_report_write(int fd, enum slm_report_format format)
{
    char buffer[2 * PIPE_BUF]; /* only the rows of many fine classes need the second half */
    slm_text out = slm_text_to(fd, buffer, sizeof buffer);
    slm_heap_usage usage;

    slm_heap_stats(&usage);
    if (usage.pool.page_size != 0) {
        (format == SLM_REPORT_JSON ? add_json : add_text)(&out, &usage);
        slm_text_flush(&out);
    }
}

static void write_to_file(void)
{
    char name[PATH_MAX];
    slm_text text = slm_text_in(name, sizeof name);

    for (const char *at = path; *at != '\0'; at++) {
        if (at >= path + folder_length && at[0] == '%' && at[1] == 'p') {
            slm_text_add(&text, "%ld", syscall(SYS_getpid));
            at++;
        } else {
            slm_text_add(&text, "%c", *at);
        }
    }
    int fd = slm_raw_open(name, O_WRONLY | O_CREAT | O_APPEND | O_NOCTTY, 0666);

    if (fd < 0) {
        char shown[256];

        text = slm_text_in(shown, sizeof shown);
        slm_text_add_escaped(&text, name, strlen(name));
        slm_say("SLABMALLOC_STATS: cannot write %s: %s", shown, slm_error_text(errno));
    }
    slm_report_write(fd >= 0 ? fd : 2, slm_heap_options.report);
    if (fd >= 0) {
        slm_raw_close(fd);
    }
}

/* Many programs close stderr at exit, and some close every descriptor and then reuse the numbers.
 */
static int find_stderr(void)
{
    struct stat now;

    return fstat(spare_stderr, &now) == 0 && now.st_dev == spare_identity.st_dev &&
                   now.st_ino == spare_identity.st_ino
               ? spare_stderr
               : 2;
}

void slm_report_at_exit(void)
{
    if (slm_heap_options.report == SLM_REPORT_NONE) {
        return;
    }
    if (slm_heap_options.report_path != NULL) {
        write_to_file();
    } else {
        slm_report_write(find_stderr(), slm_heap_options.report);
    }
}
