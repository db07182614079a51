/* A test's process as an owner in the shared heap `zone_name`, while its malloc stays glibc's. */
#ifndef TESTS_ZONE_HEAP_H
#define TESTS_ZONE_HEAP_H

#include "heap/observe/inspect.h"
#include "heap/pages/runs.h"
#include "heap/shared/membership.h"
#include "zone/fixture.h"

static slm_arena arena;
static slm_membership membership;
static char refusal[512];

static inline enum slm_zone_code try_to_join_heap(void)
{
    slm_zone_request request = slm_membership_request(zone_name, ZONE_SIZE, false);
    slm_text why = slm_text_in(refusal, sizeof refusal);

    return slm_membership_join(&arena, &membership, &request, false, &why);
}

static inline void join_heap(void)
{
    slm_text why = slm_text_in(refusal, sizeof refusal);
    slm_view view;

    EXPECT_MSG(try_to_join_heap() == SLM_ZONE_OK, "%s", refusal);
    EXPECT_MSG(slm_view_open_local(&view, arena.pool, &why) && slm_heap_view_check(&view, &why),
               "%s", refusal);
}

static inline unsigned char *take_pages(size_t count)
{
    slm_runs_lock(&arena);
    size_t index = slm_runs_take(&arena, count, 1, 0);

    slm_runs_unlock(&arena);
    EXPECT(index != SLM_NO_PAGE);
    return slm_arena_data(&arena, index);
}

#endif
