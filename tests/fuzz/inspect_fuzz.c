/* The inspector's walk, and all that the command does with it. The input drives a pool, a heap or
 * a dictionary into some state, and then damages it, before the walk or during it. Undamaged, it
 * must be found sound; damaged, nothing may crash or hang, and the outputs must stay text. */
/* sources: tools/cli.c tools/escape.c tools/inspect/[ds]*.c tools/inspect/p[ai]*.c */
/* sources: tools/inspect/verdict.c tools/report/[a-z]*.c */
/* flags: -max_len=1024 */
#include "dict/table.h"
#include "fuzz/target.h"
#include "heap/pages/chunks.h"
#include "heap/pages/runs.h"
#include "heap/pages/shard.h"
#include "inspect/verdict.h"
#include "os/system.h"
#include "report/report.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define POOL_SIZE    ((size_t)256 << 10)
#define MOST_DAMAGES 16U
#define HELD         32U

typedef struct input {
    const uint8_t *data;
    size_t length;
} input;

typedef struct image {
    unsigned char *base;
    size_t size;
    size_t readable;     /* less than `size`: the rest has been cut off */
    size_t reads_to_go;  /* until the damage is done */
    input *instructions; /* for that damage */
    slm_dict *dict;
} image;

static size_t next(input *in, size_t bytes)
{
    size_t value = 0;

    for (; bytes > 0 && in->length > 0; bytes--, in->length--) {
        value = value << 8 | *in->data++;
    }
    return value;
}

static size_t next_size(input *in)
{
    size_t byte = next(in, 1);

    return (1 + byte / 16) << byte % 12;
}

static void map_image(image *memory, size_t size)
{
    memory->base = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memory->size = size;
    require(memory->base != MAP_FAILED);
}

static void build_pool(image *memory, input *in)
{
    void *held[HELD] = {0};

    map_image(memory, POOL_SIZE);
    slm_pool *pool =
        slm_pool_format(memory->base, POOL_SIZE, SLM_MIN_PAGE_SHIFT + next(in, 1) % 5, true);

    for (size_t calls = next(in, 1); calls > 0; calls--) {
        void **block = &held[next(in, 1) % HELD];

        slm_pool_free_locked(pool, *block);
        *block = slm_pool_alloc_locked(pool, next_size(in));
    }
}

static void build_heap(image *memory, input *in)
{
    slm_arena arena = {0};

    map_image(memory, POOL_SIZE + slm_tables_lay_out(POOL_SIZE, slm_page_shift(), true).size);
    slm_pool *pool = slm_pool_format(memory->base, POOL_SIZE, slm_page_shift(), true);

    slm_arena_format(pool, true);
    slm_arena_attach(&arena, pool);
    arena.open_span = arena.span;
    arena.tables->last_owner = 1;
    slm_arena_become(&arena, 1);
    slm_arena_owner(&arena, 1)->joined = 1;
    slm_shard_ref shard = slm_shard_open(&arena, 0);

    for (size_t calls = next(in, 1) % HELD; calls > 0; calls--) {
        size_t size = slm_max(next_size(in), (size_t)1 << SLM_HEAP_MIN_SHIFT);
        void *block = NULL;

        if (size <= slm_page_size() / 2) {
            slm_shard_take(&arena, &shard, slm_class_for(&arena.classes, size, arena.page_shift),
                           &block, 1);
        } else {
            slm_runs_take(&arena, slm_pages_for(size, arena.page_shift), slm_page_size(), 0);
        }
    }
}

static void build_dict(image *memory, input *in)
{
    static const char bytes[1 << 15];
    slm_dict *dict = slm_dict_anonymous("fuzz", POOL_SIZE, NULL);

    require(dict != NULL);
    memory->dict = dict;
    memory->base = (unsigned char *)dict->pool;
    memory->size = (size_t)slm_zone_get_info(dict->zone)->file_size - slm_page_size();
    for (size_t calls = next(in, 1) % HELD; calls > 0; calls--) {
        uint8_t key = (uint8_t)next(in, 1);
        slm_dict_value value = {.type = SLM_DICT_STRING, .bytes = bytes, .length = next_size(in)};
        size_t length = 0;

        if (key % 4 == 0) {
            slm_dict_rpush(dict, &key, 1, &value, &length);
        } else {
            slm_dict_set(dict, &key, 1, &value, &(slm_dict_write){.ttl_ms = key % 2 * 1000000U});
        }
    }
}

/* Near the pool's header, its pages or its end: little else is ever read. */
static uintptr_t *choose_word(const image *memory, input *in)
{
    const size_t origins[] = {0, slm_page_size(), POOL_SIZE};
    size_t origin = origins[next(in, 1) % SLM_COUNT(origins)] / sizeof(uintptr_t);

    return (uintptr_t *)memory->base + (origin + next(in, 2)) % (memory->size / sizeof(uintptr_t));
}

static void damage(image *memory)
{
    input *in = memory->instructions;

    for (size_t count = 0; count < MOST_DAMAGES && in->length > 0; count++) {
        uintptr_t *word = choose_word(memory, in);

        switch (next(in, 1) % 6) {
        case 0:
            *word ^= (uintptr_t)1 << next(in, 1) % SLM_WORD_BITS;
            break;
        case 1:
            *word += next(in, 1) - 128;
            break;
        case 2:
            *word = *choose_word(memory, in);
            break;
        case 3:
            *word = (uintptr_t)choose_word(memory, in);
            break;
        case 4:
            *word = next(in, next(in, 1) % (sizeof *word + 1));
            break;
        default:
            memory->readable = (size_t)((unsigned char *)word - memory->base);
        }
    }
}

static bool read_image(void *context, uintptr_t address, void *buffer, size_t size)
{
    image *memory = context;
    size_t offset = address - (uintptr_t)memory->base;

    if (memory->reads_to_go-- == 0) {
        damage(memory);
    }
    if (offset > memory->readable || size > memory->readable - offset) {
        return false;
    }
    memcpy(buffer, memory->base + offset, size);
    return true;
}

static void print_everything(const survey *found)
{
    char *text = NULL;
    size_t length = 0;
    FILE *out = open_memstream(&text, &length);
    picture drawing;

    require(out != NULL);
    report_text(out, found, 1, NULL);
    report_json(out, found, 1, NULL);
    report_prometheus(out, found, 1, NULL);
    picture_make(&drawing, found, 24);
    draw_terminal(out, &drawing, (terminal_style){.columns = 16});
    draw_svg(out, &drawing, 1);
    picture_release(&drawing);
    fclose(out);
    for (size_t i = 0; i < length; i += slm_utf8_length(text + i, length - i)) {
        require(text[i] == '\n' ||
                ((unsigned char)text[i] >= ' ' && slm_utf8_length(text + i, length - i) > 0));
    }
    free(text);
}

/* Returns whether all was found in order. */
static bool inspect(image *memory, enum subject_kind kind)
{
    static survey found;
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    subject pool = {.address = (uintptr_t)memory->base, .read = read_image, .context = memory};
    snapshot shot;
    bool opened = snapshot_open(&shot, &pool, &why);

    subject_name_from_log(&pool, &shot.view);
    pool.kind = kind;
    bool sound = opened && verdict_check(&shot.view, kind, &why);

    require(sound == (why.length == 0));
    snapshot_close(&shot);
    if (survey_once(&found, &pool)) {
        print_everything(&found);
    }
    free(pool.name);
    return sound && found.fault[0] == '\0';
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t length)
{
    static void (*const builders[])(image *, input *) = {
        [SUBJECT_POOL] = build_pool, [SUBJECT_HEAP] = build_heap, [SUBJECT_DICT] = build_dict};
    input in = {data, length};
    enum subject_kind kind = (enum subject_kind)(next(&in, 1) % SLM_COUNT(builders));
    image memory = {.reads_to_go = next(&in, 1), .instructions = &in};

    builders[kind](&memory, &in);
    memory.readable = memory.size;
    bool undamaged = in.length == 0;

    require(inspect(&memory, kind) || !undamaged);
    if (memory.dict != NULL) {
        slm_dict_close(memory.dict);
    } else {
        munmap(memory.base, memory.size);
    }
    return 0;
}
