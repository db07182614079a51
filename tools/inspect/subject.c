#include "inspect/subject.h"

#include "cli.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_LOG_CONTEXT 1024U
#define WINDOW_BYTES        (4096 * sizeof(slm_page))
#define WINDOW_COUNT        512U
#define DIGEST_MULTIPLIER   0x100000001b3U

struct window {
    size_t offset; /* from the first descriptor */
    size_t length;
    unsigned char *bytes;
};

const char *subject_kind_name(enum subject_kind kind)
{
    static const char *const names[] = {"pool", "heap", "dict", "nginx"};

    return names[kind];
}

/* Byte by byte, because the string may end just before the mapping does. */
static void read_string(const slm_view *view, uintptr_t address, char *text, size_t size)
{
    size_t length = 0;

    while (length + 1 < size && view->read(view->context, address + length, text + length, 1) &&
           text[length] != '\0') {
        length++;
    }
    text[length] = '\0';
}

static void set_use(subject *pool, const char *words, size_t length)
{
    slm_text use = slm_text_in(pool->use, sizeof pool->use);

    slm_text_add_escaped(&use, words, length);
}

void subject_set_zone_kind(subject *pool, enum slm_zone_kind kind)
{
    static const char *const uses[] = {"pool", "shared heap", "dictionary"};

    pool->kind = kind == SLM_ZONE_HEAP   ? SUBJECT_HEAP
                 : kind == SLM_ZONE_DICT ? SUBJECT_DICT
                                         : SUBJECT_POOL;
    set_use(pool, uses[pool->kind], strlen(uses[pool->kind]));
}

void subject_name_from_log(subject *pool, const slm_view *view)
{
    static const char lead[] = " in ";
    char log[LONGEST_LOG_CONTEXT];

    read_string(view, (uintptr_t)view->header.log_context, log, sizeof log);
    const char *first = strstr(log, " \"");
    const char *last = strrchr(log, '"');

    if (strncmp(log, lead, strlen(lead)) == 0 && first != NULL && first >= log + strlen(lead) &&
        last > first + 1) {
        pool->kind = SUBJECT_NGINX;
        pool->name = cli_format("%.*s", (int)(last - first - 2), first + 2);
        set_use(pool, log + strlen(lead), (size_t)(first - log) - strlen(lead));
        return;
    }
    pool->kind = view->has_annex ? SUBJECT_HEAP : SUBJECT_POOL;
    pool->name = view->has_annex  ? cli_format("heap")
                 : log[0] != '\0' ? cli_format("%s", log + strspn(log, " "))
                                  : cli_format("0x%" PRIxPTR, view->address);
    const char *use = view->has_annex ? "private heap" : "pool";

    set_use(pool, use, strlen(use));
}

static bool read_from_window(snapshot *shot, uintptr_t address, void *buffer, size_t size)
{
    uintptr_t first = (uintptr_t)shot->view.header.pages;
    size_t table = shot->view.page_count * sizeof(slm_page);
    size_t offset = address - first;
    size_t skip = offset % WINDOW_BYTES;
    struct window *window = &shot->windows[offset / WINDOW_BYTES % WINDOW_COUNT];

    if (offset >= table) {
        return false;
    }
    if (window->bytes == NULL || window->offset != offset - skip) {
        window->offset = offset - skip;
        window->length = slm_min(WINDOW_BYTES, table - window->offset);
        window->bytes = cli_resize(window->bytes, window->length, 1);
        if (!shot->source->read(shot->source->context, first + window->offset, window->bytes,
                                window->length)) {
            window->length = 0;
        }
    }
    if (skip > window->length || size > window->length - skip) {
        return false;
    }
    memcpy(buffer, window->bytes + skip, size);
    return true;
}

static bool read_snapshot(void *context, uintptr_t address, void *buffer, size_t size)
{
    snapshot *shot = context;

    if (!read_from_window(shot, address, buffer, size) &&
        !shot->source->read(shot->source->context, address, buffer, size)) {
        return false;
    }
    for (size_t done = 0; done < size; done += sizeof(uint64_t)) {
        uint64_t word = 0;

        memcpy(&word, (const char *)buffer + done, slm_min(size - done, sizeof word));
        shot->digest = (shot->digest ^ word ^ shot->digest >> 32) * DIGEST_MULTIPLIER;
    }
    return true;
}

bool snapshot_open(snapshot *shot, const subject *source, slm_text *why)
{
    *shot =
        (snapshot){.source = source, .windows = cli_zeroed(WINDOW_COUNT, sizeof(struct window))};
    return slm_view_open(&shot->view, read_snapshot, shot, source->address, why);
}

void snapshot_close(snapshot *shot)
{
    for (size_t i = 0; i < WINDOW_COUNT; i++) {
        free(shot->windows[i].bytes);
    }
    free(shot->windows);
    shot->windows = NULL;
}
