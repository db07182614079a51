#include "heap/shared/mappings.h"

#include "heap/shared/membership.h"
#include "os/raw.h"

#define MOST_MAPPINGS 65536U /* what Linux allows a process, unless told otherwise */
#define TABLE_SIZE    (MOST_MAPPINGS * sizeof(slm_mapping))

/* A small buffer, since fork can be called on a small stack. */
typedef struct reader {
    int fd;
    size_t next;
    size_t length;
    char buffer[1024];
} reader;

/* 0 at the end. */
static char next_char(reader *file)
{
    if (file->next == file->length) {
        ssize_t length = slm_raw_read(file->fd, file->buffer, sizeof file->buffer);

        if (length <= 0) {
            return '\0';
        }
        file->next = 0;
        file->length = (size_t)length;
    }
    return file->buffer[file->next++];
}

/* Also takes the character that ends it. */
static uint64_t next_hex(reader *file)
{
    for (uint64_t value = 0;;) {
        char digit = next_char(file);

        if (digit >= '0' && digit <= '9') {
            value = value * 16 + (unsigned)(digit - '0');
        } else if (digit >= 'a' && digit <= 'f') {
            value = value * 16 + (unsigned)(digit - 'a') + 10;
        } else {
            return value;
        }
    }
}

/* A line starts "7f0c4000-7f0c6000 rw-s 00002000". False at the end of the file. */
static bool next_mapping(reader *file, uintptr_t zone_base, slm_mapping *mapping)
{
    static const int rights[] = {PROT_READ, PROT_WRITE, PROT_EXEC};
    char last = 0;

    mapping->from = (uintptr_t)next_hex(file);
    mapping->to = (uintptr_t)next_hex(file);
    mapping->protection = PROT_NONE;
    for (size_t i = 0; i < SLM_COUNT(rights); i++) {
        mapping->protection |= next_char(file) != '-' ? rights[i] : 0;
    }
    bool shared = next_char(file) == 's';

    next_char(file);
    mapping->replaced = next_hex(file) != mapping->from - zone_base || !shared;
    do {
        last = next_char(file);
    } while (last != '\n' && last != '\0');
    return last == '\n';
}

static void add(slm_mappings *mappings, slm_mapping mapping)
{
    if (mappings->changed == NULL) {
        mappings->changed = slm_raw_map_blank(TABLE_SIZE, PROT_READ | PROT_WRITE);
    }
    if (mappings->changed != NULL && mappings->count < MOST_MAPPINGS) {
        mappings->changed[mappings->count++] = mapping;
    }
}

/* qemu-user translates only the first file, and that is empty once the main thread has ended. */
static bool open_maps(reader *file)
{
    static const char *const paths[] = {"/proc/self/maps", "/proc/thread-self/maps"};

    for (size_t i = 0; i < SLM_COUNT(paths); i++) {
        file->fd = slm_raw_open(paths[i], O_RDONLY, 0);
        if (file->fd >= 0 && next_char(file) != '\0') {
            file->next = 0;
            return true;
        }
        if (file->fd >= 0) {
            slm_raw_close(file->fd);
        }
    }
    return false;
}

slm_mappings slm_mappings_read(const slm_arena *arena)
{
    uintptr_t zone_base = (uintptr_t)arena->membership->zone.base;
    uintptr_t end = arena->start + arena->span;
    reader file = {0};
    slm_mappings mappings = {0};
    slm_mapping mapping;

    if (!open_maps(&file)) {
        return mappings;
    }
    while (next_mapping(&file, zone_base, &mapping) && mapping.from < end) {
        mapping.from = slm_max(mapping.from, arena->start);
        mapping.to = slm_min(mapping.to, end);
        if (mapping.from < mapping.to &&
            (mapping.replaced || mapping.protection != (PROT_READ | PROT_WRITE))) {
            add(&mappings, mapping);
        }
    }
    slm_raw_close(file.fd);
    return mappings;
}

void slm_mappings_release(slm_mappings *mappings)
{
    if (mappings->changed != NULL) {
        slm_raw_munmap(mappings->changed, TABLE_SIZE);
    }
    *mappings = (slm_mappings){0};
}
