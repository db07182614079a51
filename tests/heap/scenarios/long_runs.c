/* Seeded calls on blocks of up to 128 MiB, which meet purging, unmapping and moved pages. Only a
 * few places in each block are written, and calloc is checked where earlier blocks had theirs. */
#include "scenario.h"
#include "support/random.h"
#include "support/soak.h"

#define BLOCKS  12
#define PLACES  3
#define HISTORY 256

typedef struct stamped {
    unsigned char *block;
    size_t size;
    size_t places[PLACES];
    unsigned char byte;
} stamped;

static unsigned char *written[HISTORY];

static void stamp(stamped *held, void *block, size_t size, uint64_t *random)
{
    *held = (stamped){expect_block(block, size, 1),
                      size,
                      {0, size - 1, random_below(random, size)},
                      (unsigned char)(1 + random_below(random, 255))};
    for (size_t i = 0; i < PLACES; i++) {
        held->block[held->places[i]] = held->byte;
        __atomic_store_n(&written[random_below(random, HISTORY)], held->block + held->places[i],
                         __ATOMIC_RELAXED);
    }
}

static void verify(const stamped *held, const unsigned char *block, size_t size)
{
    for (size_t i = 0; block != NULL && i < PLACES; i++) {
        EXPECT(held->places[i] >= size || block[held->places[i]] == held->byte);
    }
}

static void *zeroed(size_t size)
{
    unsigned char *block = expect_block(calloc(1, size), size, 1);

    for (size_t i = 0; i < HISTORY; i++) {
        unsigned char *place = __atomic_load_n(&written[i], __ATOMIC_RELAXED);

        EXPECT((uintptr_t)place - (uintptr_t)block >= size || *place == 0);
    }
    return block;
}

static void take_step(stamped *held, uint64_t *random)
{
    unsigned largest = random_below(random, 8) != 0 ? 20 : sizeof(void *) == 8 ? 27 : 25;
    size_t size = 3 * KIB + random_below(random, (size_t)1 << (largest - random_below(random, 6)));
    size_t choice = random_below(random, 8);

    verify(held, held->block, held->size);
    if (choice < 2 && held->block != NULL) {
        unsigned char *block = expect_block(realloc(held->block, size), size, 1);

        verify(held, block, size);
        stamp(held, block, size, random);
        return;
    }
    free(held->block);
    stamp(held,
          choice == 2   ? zeroed(size)
          : choice == 3 ? memalign(MIB, size)
                        : malloc(size),
          size, random);
}

static void *take_steps(void *seed)
{
    uint64_t random = (uintptr_t)seed + 100 * variant;
    stamped blocks[BLOCKS] = {0};

    for (size_t step = 0, which = 0; step < scaled(soak_rounds(600, 30000)); step++) {
        which = random_below(&random, 2) == 0 ? which : random_below(&random, BLOCKS);
        take_step(&blocks[which], &random);
        if (random_below(&random, 150) == 0) {
            expect_sound_heap();
        }
        if (random_below(&random, 400) == 0) {
            malloc_trim(0);
        }
    }
    for (size_t i = 0; i < BLOCKS; i++) {
        verify(&blocks[i], blocks[i].block, blocks[i].size);
        free(blocks[i].block);
    }
    return NULL;
}

void long_runs_keep_their_contents(void)
{
    pthread_t threads[2];

    take_steps((void *)1);
    for (uintptr_t i = 0; i < COUNT(threads); i++) {
        threads[i] = start_thread(take_steps, (void *)(i + 2));
    }
    for (size_t i = 0; i < COUNT(threads); i++) {
        join_thread(threads[i]);
    }
    malloc_trim(0);
    expect_sound_heap();
    EXPECT_AT_MOST(heap_usage().used_bytes, MIB);
}
