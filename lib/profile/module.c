#include "profile/module.h"

#include "os/raw.h"
#include "profile/format.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>

#define FIRST_PAGE 4096U

typedef ElfW(Phdr) segment;

static void find_build_id(slm_loaded_module *module, const segment *notes)
{
    const char *at = (const char *)(module->bias + notes->p_vaddr);
    const char *end = at + notes->p_filesz;
    size_t alignment = slm_max(notes->p_align, 4);

    while (end - at >= (ptrdiff_t)(sizeof(ElfW(Nhdr)) + sizeof "GNU")) {
        const ElfW(Nhdr) *note = (const void *)at;
        const char *content = at + slm_align_up(sizeof *note + note->n_namesz, alignment);

        if (note->n_type == NT_GNU_BUILD_ID && memcmp(note + 1, "GNU", sizeof "GNU") == 0 &&
            note->n_descsz <= SLM_MOST_BUILD_ID) {
            module->build_id = (const unsigned char *)content;
            module->build_id_size = note->n_descsz;
        }
        at = content + slm_align_up(note->n_descsz, alignment);
    }
}

static uint64_t hash_bytes(uint64_t hash, const void *bytes, size_t length)
{
    for (size_t done = 0; done < length; done += sizeof(uint64_t)) {
        uint64_t word = 0;

        memcpy(&word, (const char *)bytes + done, slm_min(length - done, sizeof word));
        hash = slm_hash_word(hash, word);
    }
    return hash;
}

static void identify(slm_loaded_module *module, const segment *segments, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (segments[i].p_type == PT_NOTE) {
            find_build_id(module, &segments[i]);
        }
    }
    module->hash = hash_bytes(hash_bytes(SLM_ITEM_MODULE, module->name, strlen(module->name)),
                              module->build_id, module->build_id_size);
}

#ifdef DLFO_STRUCT_HAS_EH_DBASE /* glibc 2.35: a search that takes no lock */

bool slm_module_find(uintptr_t address, slm_loaded_module *module)
{
    struct dl_find_object found;

    if (_dl_find_object((void *)address, &found) != 0) {
        return false;
    }
    const ElfW(Ehdr) *header = found.dlfo_map_start;

    *module = (slm_loaded_module){.start = (uintptr_t)header,
                                  .size = (uintptr_t)found.dlfo_map_end - (uintptr_t)header,
                                  .bias = found.dlfo_link_map->l_addr,
                                  .name = found.dlfo_link_map->l_name};
    if (module->name[0] == '\0') { /* for a program with gaps, the start is only a segment's */
        identify(module, (const segment *)getauxval(AT_PHDR), getauxval(AT_PHNUM));
    } else if (memcmp(header, ELFMAG, SELFMAG) == 0 &&
               header->e_phoff + header->e_phnum * sizeof(segment) <= FIRST_PAGE) {
        identify(module, (const segment *)(module->start + header->e_phoff), header->e_phnum);
    } else {
        identify(module, NULL, 0);
    }
    return true;
}

#else

static int try_object(struct dl_phdr_info *object, size_t size, void *wanted)
{
    slm_loaded_module *module = wanted;

    (void)size;
    for (const segment *at = object->dlpi_phdr; at < object->dlpi_phdr + object->dlpi_phnum; at++) {
        uintptr_t start = object->dlpi_addr + at->p_vaddr;

        if (at->p_type == PT_LOAD && module->start - start < at->p_memsz) {
            bool is_program = (uintptr_t)object->dlpi_phdr == getauxval(AT_PHDR);

            *module = (slm_loaded_module){.start = start,
                                          .size = at->p_memsz,
                                          .bias = object->dlpi_addr,
                                          .name = is_program ? "" : object->dlpi_name};
            identify(module, object->dlpi_phdr, object->dlpi_phnum);
            return 1;
        }
    }
    return 0;
}

bool slm_module_find(uintptr_t address, slm_loaded_module *module)
{
    module->start = address;
    return dl_iterate_phdr(try_object, module) != 0;
}

#endif

/* Reads lines of /proc/self/maps, a character at a time: start-end, four more fields, the path. */
typedef struct maps_search {
    uintptr_t address;
    uintptr_t range[2];
    unsigned field; /* 0 and 1 are the range, and 2 all up to the path */
    size_t length;
} maps_search;

/* True at the end of the line that covers the address. */
static bool take_character(maps_search *search, char next, char *path, size_t room)
{
    if (next == '\n') {
        if (search->address >= search->range[0] && search->address < search->range[1]) {
            return true;
        }
        *search = (maps_search){.address = search->address};
    } else if (search->field < 2 && (next == '-' || next == ' ')) {
        search->field++;
    } else if (search->field < 2) {
        search->range[search->field] = search->range[search->field] << 4 |
                                       (uintptr_t)(next <= '9' ? next - '0' : next - 'a' + 10);
    } else if ((search->length > 0 || next == '/') && search->length < room - 1) {
        path[search->length++] = next;
    }
    return false;
}

static size_t mapped_path(uintptr_t address, char *path, size_t room)
{
    static const char deleted[] = " (deleted)";
    int fd = slm_raw_open("/proc/self/maps", O_RDONLY, 0);
    maps_search search = {.address = address};
    bool found = false;
    char buffer[512];
    ssize_t got = 0;

    if (fd < 0) {
        return 0;
    }
    while (!found && (got = slm_raw_read(fd, buffer, sizeof buffer)) > 0) {
        for (ssize_t i = 0; i < got && !found; i++) {
            found = take_character(&search, buffer[i], path, room);
        }
    }
    slm_raw_close(fd);
    size_t suffix = sizeof deleted - 1;

    if (search.length > suffix && memcmp(path + search.length - suffix, deleted, suffix) == 0) {
        search.length -= suffix;
    }
    return found ? search.length : 0;
}

size_t slm_module_path(const slm_loaded_module *module, char *path, size_t room)
{
    size_t length = module->name[0] != '/' ? mapped_path(module->start, path, room) : 0;

    if (length == 0) {
        const char *name =
            module->name[0] != '\0' ? module->name : (const char *)getauxval(AT_EXECFN);

        if (name != NULL) {
            length = strnlen(name, room - 1);
            memcpy(path, name, length);
        }
    }
    path[length] = '\0';
    return length;
}
