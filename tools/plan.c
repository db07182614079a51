/* slabmalloc plan: how many equal blocks fit in a pool, and the reverse. */
#include "cli.h"
#include "dict/inspect.h"
#include "os/size.h"
#include "os/system.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#define KIB               ((size_t)1 << 10)
#define MIB               ((size_t)1 << 20)
#define FEWEST_DICT_PAGES 2U
#define LARGEST_PART      (SIZE_MAX / 4)
#define TYPICAL_NAME      "cache" /* any name of up to 36 bytes gives the same answer */

typedef struct plan {
    unsigned page_shift;
    bool is_dict;
    size_t key;
    size_t request; /* what one entry asks the pool for */
    size_t rounded; /* and what it gets */
    /* Entries come in groups: a page of chunks, or one run. */
    size_t group_pages;
    size_t group_entries;
    /* What a new dictionary has taken already: pages, and chunks that entries could have had. */
    size_t fixed_pages;
    size_t fixed_chunks;

    size_t size;
    size_t pages;
    size_t entries;
} plan;

static size_t round_request(size_t request, unsigned page_shift)
{
    if (request <= (size_t)1 << (page_shift - 1)) {
        return (size_t)1 << slm_chunk_shift_for(request);
    }
    return slm_pages_for(request, page_shift) << page_shift;
}

static bool is_chunk(const plan *p, size_t rounded)
{
    return rounded < (size_t)1 << p->page_shift;
}

static void set_request(plan *p, size_t request)
{
    p->request = request;
    p->rounded = round_request(request, p->page_shift);
    p->group_pages = slm_pages_for(p->rounded, p->page_shift);
    p->group_entries =
        is_chunk(p, p->rounded) ? slm_usable_chunks(slm_low_bit(p->rounded), p->page_shift) : 1;
}

static void reserve_for_dict(plan *p, size_t name_length)
{
    size_t blocks[] = {round_request(SLM_DICT_HEADER_BYTES, p->page_shift),
                       round_request(SLM_DICT_NAME_BYTES + name_length, p->page_shift)};

    for (size_t i = 0; i < SLM_COUNT(blocks); i++) {
        if (blocks[i] == p->rounded && is_chunk(p, blocks[i])) {
            p->fixed_chunks++;
        } else if (i == 0 || blocks[i] != blocks[0]) {
            p->fixed_pages += slm_pages_for(blocks[i], p->page_shift);
        }
    }
}

static size_t size_for(const plan *p, size_t entries)
{
    size_t chunks = entries + p->fixed_chunks;
    size_t groups = chunks / p->group_entries + (chunks % p->group_entries != 0);
    size_t pages = 0;

    if (__builtin_mul_overflow(groups, p->group_pages, &pages) ||
        __builtin_add_overflow(pages, p->fixed_pages, &pages)) {
        return 0;
    }
    return slm_size_for_pages(slm_max(pages, p->is_dict ? FEWEST_DICT_PAGES : 1), p->page_shift);
}

static void set_size(plan *p, size_t size)
{
    size_t least = size_for(p, 0);
    slm_geometry geometry;

    if (size < least || !slm_geometry_of(0, size, p->page_shift, &geometry)) {
        cli_misuse("a size of %s is below the minimum of %s for a %s", slm_size_format(size).text,
                   slm_size_format(least).text, p->is_dict ? "dictionary" : "pool");
    }
    p->size = size;
    p->pages = geometry.page_count;
    p->entries = (p->pages - p->fixed_pages) / p->group_pages * p->group_entries - p->fixed_chunks;
}

/* The largest request that is rounded to less, or 0. */
static size_t next_smaller(const plan *p)
{
    size_t page_size = (size_t)1 << p->page_shift;

    if (p->rounded > page_size) {
        return p->rounded - page_size;
    }
    return p->rounded > (size_t)1 << SLM_MIN_SHIFT ? p->rounded / 2 : 0;
}

static void print_hint(const plan *p)
{
    size_t overhead = p->is_dict ? (size_t)slm_dict_entry_size(p->key, 0) : 0;
    const char *noun = p->is_dict ? "Values" : "Blocks";
    size_t smaller = next_smaller(p);

    printf("%s of up to %zu bytes take no more room.", noun, p->rounded - overhead);
    if (smaller > overhead) {
        printf(" Up to %zu, each takes %zu.", smaller - overhead, smaller);
    }
    putchar('\n');
}

/* Exact, and as nginx reads it. */
static void print_size(size_t size)
{
    if (size % MIB == 0) {
        printf("%zum", size / MIB);
    } else if (size % KIB == 0) {
        printf("%zuk", size / KIB);
    } else {
        printf("%zu", size);
    }
}

static void print_text(const plan *p)
{
    size_t waste = p->rounded - p->request;

    printf("%-9s ", "size");
    print_size(p->size);
    printf(" (%s, %zu pages)\n", slm_size_format(p->size).text, p->pages);
    printf("%-9s %zu\n", p->is_dict ? "entries" : "blocks", p->entries);
    printf("%-9s %zu bytes", "each", p->request);
    if (p->is_dict) {
        printf(" (%u + key %zu + value %zu)", SLM_DICT_ENTRY_BYTES, p->key,
               p->request - SLM_DICT_ENTRY_BYTES - p->key);
    }
    printf(", rounded up to %zu\n", p->rounded);
    printf("%-9s %zu bytes each, %s in all, %.1f%% of the size\n\n", "wasted", waste,
           slm_size_format(waste * p->entries).text,
           100.0 * (double)(waste * p->entries) / (double)p->size);
    print_hint(p);
}

static void print_json(const plan *p)
{
    size_t waste = p->rounded - p->request;

    printf("{\"size\": %zu, \"entries\": %zu, \"pages\": %zu, \"page_size\": %zu, "
           "\"entry_bytes\": %zu, \"rounded_bytes\": %zu, \"wasted_bytes_per_entry\": %zu, "
           "\"wasted_bytes\": %zu}\n",
           p->size, p->entries, p->pages, (size_t)1 << p->page_shift, p->request, p->rounded, waste,
           waste * p->entries);
}

static size_t read_length(const char *option, const char *text, size_t least, size_t most)
{
    size_t length = cli_size(option, text);

    if (length < least || length > most) {
        cli_misuse("%s must be between %zu and %zu bytes", option, least, most);
    }
    return length;
}

static unsigned read_page_shift(const char *text)
{
    if (text == NULL) {
        return slm_page_shift();
    }
    size_t size = read_length("--page-size", text, (size_t)1 << SLM_MIN_PAGE_SHIFT,
                              (size_t)1 << SLM_MAX_PAGE_SHIFT);

    if (!slm_is_power_of_two(size)) {
        cli_misuse("--page-size must be a power of two");
    }
    return slm_low_bit(size);
}

typedef struct question {
    const char *size, *entries, *key, *value, *block, *name, *page_size;
    bool json;
} question;

static plan read_shape(const question *asked)
{
    plan p = {.page_shift = read_page_shift(asked->page_size), .is_dict = asked->block == NULL};

    if (asked->block != NULL && asked->key == NULL && asked->value == NULL) {
        set_request(&p, read_length("--block", asked->block, 1, LARGEST_PART));
    } else if (asked->block == NULL && asked->key != NULL && asked->value != NULL) {
        size_t value = read_length("--value", asked->value, 0, LARGEST_PART);

        p.key = read_length("--key", asked->key, 1, SLM_DICT_MAX_KEY);
        set_request(&p, (size_t)slm_dict_entry_size(p.key, value));
        reserve_for_dict(&p, strlen(asked->name));
    } else {
        cli_misuse("give either --key and --value, or --block");
    }
    return p;
}

/* The figures still hold for a lua_shared_dict, or tell how far off the plan is. */
static void warn_of_limits(const plan *p, const char *name)
{
    if (p->entries == 0) {
        cli_say("not even one fits; the size for one is %s", slm_size_format(size_for(p, 1)).text);
    }
    if (!p->is_dict) {
        return;
    }
    if (p->size / SLM_DICT_MAX_SIZE > 0) {
        cli_say("a slabmalloc dictionary must be under %s; spread the entries over several",
                slm_size_format(SLM_DICT_MAX_SIZE).text);
    }
    if ((uint64_t)(p->request - SLM_DICT_ENTRY_BYTES - p->key) >> 32 != 0) {
        cli_say("a dictionary's value must be under 4 GiB");
    }
    if (strlen(name) > NAME_MAX) {
        cli_say("a slabmalloc dictionary's name has at most %d bytes", NAME_MAX);
    }
}

static int plan_main(char **arguments)
{
    question asked = {.name = TYPICAL_NAME};
    const cli_option options[] = {
        {"--size", &asked.size, NULL},      {"--entries", &asked.entries, NULL},
        {"--blocks", &asked.entries, NULL}, {"--key", &asked.key, NULL},
        {"--value", &asked.value, NULL},    {"--block", &asked.block, NULL},
        {"--name", &asked.name, NULL},      {"--page-size", &asked.page_size, NULL},
        {"--json", NULL, &asked.json},      {0}};

    if (cli_parse(&command_plan, arguments, options, CLI_NAMES) > 0) {
        cli_misuse("plan takes only options; quote a size that has a space in it");
    }
    if ((asked.size == NULL) == (asked.entries == NULL)) {
        cli_misuse("give either --size or --entries");
    }
    plan p = read_shape(&asked);
    size_t size =
        asked.size != NULL
            ? cli_size("--size", asked.size)
            : size_for(&p, (size_t)cli_count("--entries", asked.entries, 1, LARGEST_PART));

    if (size == 0 && asked.size == NULL) {
        return cli_fail("that many would not fit in this machine's addresses");
    }
    set_size(&p, size);
    (asked.json ? print_json : print_text)(&p);
    warn_of_limits(&p, asked.name);
    return EXIT_OK;
}

const cli_command command_plan = {
    "plan", "work out how many entries fit in a size, or the size for so many",
    "Usage: slabmalloc plan (--size SIZE | --entries N) --key BYTES --value BYTES [OPTION]...\n"
    "       slabmalloc plan (--size SIZE | --blocks N) --block BYTES [OPTION]...\n"
    "Work out how many entries fit in a dictionary or a lua_shared_dict, or how many\n"
    "blocks in a pool, and what rounding wastes; or the smallest size that holds N.\n"
    "\n"
    "  --key BYTES       the length of a key\n"
    "  --value BYTES     the length of a value; a number takes 8 and a boolean 1\n"
    "  --block BYTES     plain blocks of this size, instead of entries\n"
    "  --name NAME       the dictionary's name, which matters only above 36 bytes\n"
    "  --page-size SIZE  for a machine with other pages than this one\n"
    "  --json            print JSON\n"
    "\n"
    "Examples:\n"
    "  slabmalloc plan --size 3m --key 20 --value 300\n"
    "  slabmalloc plan --entries 100k --key 20 --value 300 --json\n"
    "  slabmalloc plan --size 64m --block 1500\n",
    plan_main};
