#include "symbols.h"

#include "os/libc.h"
#include "os/text.h"

#include <dlfcn.h>

/* A fully static program need not have these. */
#pragma weak _DYNAMIC
#pragma weak _r_debug

/* The start of a DT_GNU_HASH table. A Bloom filter follows, then the buckets, each the index of a
 * symbol, and then each symbol's hash, whose lowest bit is set at the end of a bucket. */
typedef struct hash_table {
    uint32_t buckets;
    uint32_t first_hashed; /* the symbols before it are imports */
    uint32_t filter_words;
    uint32_t filter_shift;
    ElfW(Addr) filter[];
} hash_table;

typedef struct tables {
    const hash_table *hashed;
    slm_symbol *symbols;
    const char *names;
} tables;

static bool find_tables(const slm_object *object, tables *found)
{
    *found = (tables){0};
    for (const ElfW(Dyn) *entry = object->l_ld; entry != NULL && entry->d_tag != DT_NULL; entry++) {
        /* The loader leaves it relative where it cannot write, as in the vDSO. */
        ElfW(Addr) value = entry->d_un.d_ptr;
        void *at = (void *)(value < object->l_addr ? value + object->l_addr : value);

        if (entry->d_tag == DT_GNU_HASH) {
            found->hashed = at;
        } else if (entry->d_tag == DT_SYMTAB) {
            found->symbols = at;
        } else if (entry->d_tag == DT_STRTAB) {
            found->names = at;
        }
        if (found->hashed != NULL && found->symbols != NULL && found->names != NULL) {
            return found->hashed->buckets != 0;
        }
    }
    return false;
}

static uint32_t hash_of(const char *name)
{
    uint32_t hash = 5381;

    for (; *name != '\0'; name++) {
        hash = hash * 33 + (unsigned char)*name;
    }
    return hash;
}

bool slm_is_same_name(const char *one, const char *other)
{
    const char *rest = slm_after(one, other);

    return rest != NULL && *rest == '\0';
}

static slm_symbol *look_up(const slm_object *object, const char *name, const slm_symbol *previous)
{
    tables in;

    if (!find_tables(object, &in)) {
        return NULL;
    }
    const hash_table *table = in.hashed;
    const uint32_t *buckets = (const uint32_t *)(table->filter + table->filter_words);
    const uint32_t *hashes = buckets + table->buckets;
    uint32_t hash = hash_of(name);
    uint32_t index = buckets[hash % table->buckets];

    for (bool last = index == 0; !last; index++) {
        uint32_t stored = hashes[index - table->first_hashed];
        slm_symbol *symbol = &in.symbols[index];

        if ((stored | 1) == (hash | 1) && (previous == NULL || symbol > previous) &&
            slm_is_same_name(in.names + symbol->st_name, name)) {
            return symbol;
        }
        last = (stored & 1) != 0;
    }
    return NULL;
}

slm_symbol *slm_symbol_find(const slm_object *object, const char *name, const slm_symbol *previous)
{
    slm_symbol *symbol = look_up(object, name, previous);

    return symbol != NULL && symbol->st_shndx != SHN_UNDEF ? symbol : NULL;
}

void *slm_symbol_address(const slm_object *object, const char *name)
{
    const slm_symbol *symbol = slm_symbol_find(object, name, NULL);

    return symbol != NULL ? (void *)(object->l_addr + symbol->st_value) : NULL;
}

bool slm_object_imports(const slm_object *object, const char *name)
{
    tables in;

    if (!find_tables(object, &in)) {
        return false;
    }
    for (uint32_t index = 1; index < in.hashed->first_hashed; index++) {
        if (slm_is_same_name(in.names + in.symbols[index].st_name, name)) {
            return true;
        }
    }
    /* An import is hashed if a program that is not position-independent takes its address. */
    const slm_symbol *hashed = look_up(object, name, NULL);

    return hashed != NULL && hashed->st_shndx == SHN_UNDEF;
}

const slm_object *slm_object_first(void)
{
    return &_r_debug != NULL ? _r_debug.r_map : NULL;
}

bool slm_object_is_own(const slm_object *object)
{
    return object->l_ld == _DYNAMIC;
}

SLM_INLINE const slm_object *first_with(const char *name)
{
    const slm_object *at = slm_object_first();

    while (at != NULL && slm_symbol_find(at, name, NULL) == NULL) {
        at = at->l_next;
    }
    return at;
}

const slm_object *slm_object_libc(void)
{
    return first_with("gnu_get_libc_version");
}

const slm_object *slm_object_own(void)
{
    const slm_object *libc = slm_object_libc();

    for (const slm_object *at = slm_object_first(); libc != NULL && at != libc; at = at->l_next) {
        if (slm_object_is_own(at)) {
            return at;
        }
    }
    return NULL;
}

void *slm_symbol_next(const char *name)
{
    const slm_object *libc = slm_object_libc();
    const slm_object *libdl = SLM_DLSYM_IS_IN_LIBC ? libc : first_with("dladdr1");

    if (slm_object_own() == NULL) {
        void *address = slm_symbol_address(libc, name);

        return address != NULL || libdl == libc ? address : slm_symbol_address(libdl, name);
    }
    return ((__typeof__(&dlsym))slm_symbol_address(libdl, "dlsym"))(RTLD_NEXT, name);
}
