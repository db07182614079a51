#include "shared/load.h"

#include "shared/inside.h"
#include "shared/stamp.h"
#include "support/random.h"

#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>

#define BLOCKS          256
#define CALLS_PER_POLL  128
#define LARGEST_SHIFT   17
#define SUPPLY_PAUSE_MS 1
#define ROUNDS_PER_FORK 16

typedef struct churner {
    uint64_t seed;
    mailbox *box;
    void *blocks[BLOCKS];
    size_t sizes[BLOCKS];
} churner;

static bool order_is_waiting(int patience_ms)
{
    struct pollfd orders = {.fd = STDIN_FILENO, .events = POLLIN};

    return poll(&orders, 1, patience_ms) > 0;
}

static size_t letter_size(size_t place)
{
    return (size_t)16 << place % 10;
}

static void take_letter(mailbox *box, size_t place)
{
    void *letter = atomic_exchange(&box->letters[place], NULL);

    EXPECT(letter == NULL || stamp_intact(letter, letter_size(place), place));
    free(letter);
}

static void replace_block(churner *self, size_t place)
{
    size_t size = random_size(&self->seed, LARGEST_SHIFT);
    void *block = self->blocks[place];

    EXPECT(block == NULL || stamp_intact(block, self->sizes[place], place));
    if (random_below(&self->seed, 4) == 0) {
        block = realloc(block, size);
    } else {
        free(block);
        block = random_below(&self->seed, 16) == 0 ? aligned_alloc(16384, size) : malloc(size);
    }
    EXPECT_MSG(block != NULL, "%zu bytes", size);
    /* Stamping all of a long run would leave little time inside the heap for a kill to land in. */
    self->sizes[place] = size < 512 ? size : 512;
    self->blocks[place] = block;
    stamp_write(block, self->sizes[place], place); /* NOLINT(clang-analyzer-unix.Malloc): kept */
}

static void *churn(void *argument)
{
    churner *self = argument;

    while (!order_is_waiting(0)) {
        for (int i = 0; i < CALLS_PER_POLL; i++) {
            replace_block(self, random_below(&self->seed, BLOCKS));
        }
        if (self->box != NULL) {
            take_letter(self->box, random_below(&self->seed, MAILBOX_SIZE));
        }
        slm_heap_flush(); /* or the caches would serve nearly every call */
    }
    for (size_t place = 0; place < BLOCKS; place++) {
        free(self->blocks[place]);
    }
    return NULL;
}

void load_churn(uint64_t seed, mailbox *box)
{
    churner churners[2] = {{.seed = seed, .box = box}, {.seed = ~seed, .box = box}};
    pthread_t thread;

    EXPECT(pthread_create(&thread, NULL, churn, &churners[1]) == 0);
    churn(&churners[0]);
    EXPECT(pthread_join(thread, NULL) == 0);
}

/* A forked copy has to be sound although others are freeing this process's blocks, and dying. */
void load_supply(mailbox *box)
{
    unsigned rounds = 0;

    do {
        if (++rounds % ROUNDS_PER_FORK == 0) {
            in_child(use_heap);
        }
        for (size_t place = 0; place < MAILBOX_SIZE; place++) {
            if (box->letters[place] == NULL) {
                box->letters[place] = stamp_alloc(letter_size(place), place);
            }
        }
    } while (!order_is_waiting(SUPPLY_PAUSE_MS));
}

void load_contend(size_t size)
{
    while (!order_is_waiting(0)) {
        for (int i = 0; i < CALLS_PER_POLL; i++) {
            void *block = malloc(size);

            EXPECT(block != NULL);
            free(stamp_write(block, 1, 0));
            slm_heap_flush();
        }
    }
}

void load_audit(void)
{
    while (!order_is_waiting(0)) {
        expect_sound_heap();
    }
}
