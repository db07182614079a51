#include "heap/cache/users.h"

#include "os/raw.h"

#include <string.h>

#define MOST_PROCESSORS 1024U

static uint32_t users[SLM_MOST_SHARDS];

/* Any thread may be pinned, so this counts the processors that all who asked may run on. */
static size_t count_processors(void)
{
    static uintptr_t seen[MOST_PROCESSORS / SLM_WORD_BITS];
    uintptr_t allowed[SLM_COUNT(seen)] = {0};
    size_t count = 0;

    if (syscall(SYS_sched_getaffinity, 0, sizeof allowed, allowed) < 0) {
        return MOST_PROCESSORS;
    }
    for (size_t i = 0; i < SLM_COUNT(seen); i++) {
        seen[i] |= allowed[i];
        count += (size_t)__builtin_popcountl(seen[i]);
    }
    return count;
}

unsigned slm_users_choose_shard(const slm_arena *arena)
{
    size_t shards = arena->threads < SLM_FEWEST_SHARDS
                        ? SLM_FEWEST_SHARDS
                        : slm_max(count_processors() * SLM_SHARDS_PER_PROCESSOR, SLM_FEWEST_SHARDS);
    unsigned best = 0;

    shards = slm_min(shards, arena->layout.shards_per_owner);
    for (unsigned number = 1; number < shards; number++) {
        best = users[number] < users[best] ? number : best;
    }
    return best;
}

void slm_users_add(slm_arena *arena, unsigned shard)
{
    SLM_STORE(arena->threads, arena->threads + 1);
    SLM_STORE(arena->busy_shards, arena->busy_shards + (users[shard]++ == 0));
}

void slm_users_remove(slm_arena *arena, unsigned shard)
{
    SLM_STORE(arena->threads, arena->threads - 1);
    SLM_STORE(arena->busy_shards, arena->busy_shards - (--users[shard] == 0));
}

void slm_users_forget(slm_arena *arena)
{
    memset(users, 0, sizeof users);
    arena->threads = arena->busy_shards = 0;
}
