/* A program of release 1.0.0: it is compiled with that release's headers, and calls each of their
 * functions. It must keep passing as it is. With WITH_HEAP it needs libslabmalloc. */
#include "support/expect.h"

#include <fcntl.h>
#include <slabmalloc.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define SIZE         ((size_t)1 << 20)
#define OK(call)     EXPECT((call) == SLM_DICT_OK)
#define KEY(text)    dict, text, sizeof(text) - 1
#define NUMBER(n)    (&(slm_dict_value){.type = SLM_DICT_NUMBER, .number = (n)})
#define FENCED(type) ((type *)fenced(sizeof(type)))

/* Memory that ends at a page without access, so a library that knows a larger struct crashes. */
static void *fenced(size_t size)
{
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    char *pages = mmap(NULL, 2 * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    EXPECT(pages != MAP_FAILED && mprotect(pages + page, page, PROT_NONE) == 0);
    return pages + page - size;
}

static int count_chunks(const slm_span *span, void *count)
{
    *(size_t *)count += span->kind == SLM_SPAN_CHUNKS ? span->chunks_used : 0;
    return 0;
}

static int add_size(void *block, size_t size, void *sum)
{
    *(size_t *)sum += block != NULL ? size : 0;
    return 0;
}

static void use_pool(slm_pool *pool)
{
    slm_stats *stats = FENCED(slm_stats);
    char *block = slm_pool_realloc(pool, slm_pool_alloc(pool, 10), 100);
    size_t chunks = 0;
    size_t bytes = 0;

    EXPECT(slm_pool_usable_size(pool, block) == 128);
    EXPECT(slm_pool_free(pool, block + 8) == SLM_FREE_NOT_START);
    EXPECT(*slm_pool_strerror(SLM_FREE_NOT_START) != '\0');
    EXPECT(slm_pool_free(pool, memchr(slm_pool_calloc(pool, 3, 8), 0, 1)) == 0);
    EXPECT(slm_pool_free(pool, slm_pool_aligned_alloc(pool, 256, 1)) == 0);
    slm_pool_set_root(pool, block);

    EXPECT(slm_pool_lock(pool) == 0 && slm_pool_root(pool) == block);
    block = slm_pool_realloc_locked(pool, slm_pool_alloc_locked(pool, 10), 200);
    EXPECT(block != NULL && slm_pool_free_locked(pool, block) == 0);
    EXPECT(slm_pool_calloc_locked(pool, 2, 64) != NULL);
    EXPECT(slm_pool_aligned_alloc_locked(pool, 128, 1) != NULL);
    slm_pool_unlock(pool);

    EXPECT(slm_pool_walk(pool, count_chunks, &chunks) == 0 && chunks == 3);
    EXPECT(slm_pool_walk_blocks(pool, add_size, &bytes) == 0 && bytes == 3 * 128);
    EXPECT(slm_pool_stats(pool, stats) == 0 && stats->size == SIZE);
    EXPECT(stats->slots[4].size == 128 && stats->slots[4].used == 3);
    EXPECT(stats->capacity == slm_pool_capacity(pool));
    EXPECT(stats->free_bytes == slm_pool_free_bytes(pool) && slm_pool_check(pool, NULL, 0) == 0);
}

static int find_zone(const char *name, const slm_zone_info *info, const slm_zone_error *error,
                     void *wanted)
{
    (void)error;
    return strcmp(name, wanted) == 0 && info->kind == SLM_ZONE_POOL && info->size == SIZE;
}

static void use_zone(char *name)
{
    slm_zone_options *options = FENCED(slm_zone_options);
    slm_zone_error *error = FENCED(slm_zone_error);

    *options = (slm_zone_options){.flags = SLM_ZONE_EXCLUSIVE, .mode = 0640, .tag = "layout 1"};
    slm_zone *zone = slm_zone_create(name, SIZE, options, error);

    EXPECT_MSG(zone != NULL, "%s", error->message);
    const slm_zone_info *info = slm_zone_get_info(zone);

    EXPECT(info->created == 1 && info->mode == 0640 && strcmp(info->tag, "layout 1") == 0);
    use_pool(slm_zone_pool(zone));
    slm_zone_close(zone);
    EXPECT(slm_zone_list(find_zone, name) == 1);
    *options = (slm_zone_options){.tag = "layout 2"};
    EXPECT(slm_zone_open(name, options, error) == NULL && error->code == SLM_ZONE_OTHER_TAG);
    EXPECT(slm_zone_remove(name, error) == 0);
}

static void use_values(slm_dict *dict)
{
    slm_dict_value *value = FENCED(slm_dict_value);
    slm_dict_write *how = FENCED(slm_dict_write);
    char buffer[8];
    double sum = 0;
    int64_t left = 0;

    *value = (slm_dict_value){.type = SLM_DICT_STRING, .flags = 7, .bytes = "text", .length = 4};
    how->ttl_ms = 86400000;
    OK(slm_dict_set(KEY("a"), value, how));
    OK(slm_dict_get(KEY("a"), memset(value, 0, sizeof *value), buffer, sizeof buffer));
    EXPECT(value->flags == 7 && value->length == 4 && memcmp(value->bytes, "text", 4) == 0);
    EXPECT(slm_dict_ttl(KEY("a"), &left) == SLM_DICT_OK && left > 0 && !how->forcible);
    OK(slm_dict_expire(KEY("a"), 0));
    EXPECT(slm_dict_add(KEY("a"), NUMBER(1), how) == SLM_DICT_EXISTS);
    OK(slm_dict_replace(KEY("a"), NUMBER(1), NULL));
    OK(slm_dict_cas(KEY("a"), NUMBER(1), NUMBER(2), NULL));
    EXPECT(slm_dict_incr(KEY("a"), 3, NULL, NULL, &sum) == SLM_DICT_OK && sum == 5);
    OK(slm_dict_safe_add(KEY("b"), NUMBER(1), 0));
    OK(slm_dict_safe_set(KEY("b"), NUMBER(2), 0));
    OK(slm_dict_get_stale(KEY("b"), value, NULL, 0));
    EXPECT(value->type == SLM_DICT_NUMBER && value->number == 2 && !value->stale);
    OK(slm_dict_delete(KEY("b")));
}

static void use_list(slm_dict *dict)
{
    slm_dict_value *value = FENCED(slm_dict_value);
    size_t length = 0;

    OK(slm_dict_lpush(KEY("list"), NUMBER(2), NULL));
    OK(slm_dict_lpush(KEY("list"), NUMBER(1), NULL));
    OK(slm_dict_rpush(KEY("list"), NUMBER(3), NULL));
    EXPECT(slm_dict_lpop(KEY("list"), value, NULL, 0) == SLM_DICT_OK && value->number == 1);
    EXPECT(slm_dict_rpop(KEY("list"), value, NULL, 0) == SLM_DICT_OK && value->number == 3);
    EXPECT(slm_dict_llen(KEY("list"), &length) == SLM_DICT_OK && length == 1);
}

/* After use_values and use_list. */
static void use_keys(slm_dict *dict)
{
    slm_dict_counters *counters = FENCED(slm_dict_counters);
    slm_dict_key *keys = NULL;
    uint64_t cursor = 0;
    size_t count = 0;
    size_t scanned = 0;

    EXPECT(slm_dict_get_keys(dict, 0, &keys, &count) == SLM_DICT_OK && count == 2);
    EXPECT(strcmp(keys[1].bytes, "list") == 0 && keys[1].type == SLM_DICT_LIST);
    free(keys);
    do {
        OK(slm_dict_scan(dict, &cursor, 100, &keys, &count));
        scanned += count;
        free(keys);
    } while (cursor != 0);
    OK(slm_dict_stats(dict, counters));
    EXPECT(scanned == 2 && counters->entries == 2 && counters->hits == 2);
    OK(slm_dict_flush_all(dict));
    OK(slm_dict_flush_expired(dict, 0, NULL));
    OK(slm_dict_check(dict, NULL, 0));
    EXPECT(slm_dict_capacity(dict) == SIZE && slm_dict_free_space(dict) > SIZE / 2);
}

static void use_dicts(void)
{
    slm_dict *dict = slm_dict_create("./dict", SIZE, NULL, NULL);

    EXPECT(dict != NULL && strcmp(slm_dict_strerror(SLM_DICT_NOT_FOUND), "not found") == 0);
    use_values(dict);
    slm_dict_close(dict);
    dict = slm_dict_open("./dict", NULL, NULL);
    EXPECT(dict != NULL && slm_zone_remove("./dict", NULL) == 0);
    use_list(dict);
    use_keys(dict);
    dict = slm_dict_anonymous("label", SIZE, NULL);
    EXPECT(dict != NULL);
    use_list(dict);
}

static void count_call(void *calls)
{
    ++*(int *)calls;
}

static void use_region(slm_region *region)
{
    int calls = 0;
    int fd = open("file", O_CREAT | O_WRONLY, 0600);

    EXPECT(region != NULL && slm_region_alloc_unaligned(region, 1) != NULL);
    EXPECT(*(char *)slm_region_calloc(region, 3, 5) == 0);
    EXPECT((uintptr_t)slm_region_aligned_alloc(region, 64, 1) % 64 == 0);
    EXPECT(slm_region_free(region, slm_region_alloc(region, 100000)) == 0);
    EXPECT(slm_region_add_cleanup(region, count_call, &calls) == 0);
    EXPECT(slm_region_add_delete(region, -1, "file") == 0);
    EXPECT(slm_region_add_close(region, fd) == 0 && slm_region_run_file_cleanup(region, fd) == 0);
    slm_region_reset(region);
    EXPECT(calls == 1 && close(fd) == -1 && access("file", F_OK) == -1);
    slm_region_destroy(region);
}

#ifdef WITH_HEAP
static void use_heap(void)
{
    slm_heap_usage *usage = FENCED(slm_heap_usage);
    slm_heap_owner *owner = FENCED(slm_heap_owner);
    void *block = malloc(100);

    EXPECT(slm_pool_usable_size(slm_heap_pool(), block) == 128);
    slm_heap_flush();
    slm_heap_stats(usage);
    EXPECT(usage->used_bytes >= 128 && usage->cached_bytes == 0 && usage->threads == 1);
    EXPECT(usage->pool.slots[4].used >= 1 && usage->processes == 1 && usage->shared == 0);
    EXPECT(slm_heap_owners(owner, 1) == 1 && owner->pid == getpid() && owner->bytes > 0);
    EXPECT(slm_heap_check(NULL, 0) == 0);
    free(block);
}
#endif

int main(int count, char **arguments)
{
    static _Alignas(16) char memory[SIZE];

    EXPECT_MSG(count == 2, "usage: client ZONE_NAME");
    slm_pool *pool = slm_pool_init(memory, SIZE);

    use_pool(pool);
    use_zone(arguments[1]);
    use_dicts();
    use_region(slm_region_create(0));
    use_region(slm_region_create_in(pool, SLM_REGION_MIN_BLOCK));
#ifdef WITH_HEAP
    use_heap();
#endif
    return 0;
}
