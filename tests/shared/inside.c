#include "shared/inside.h"

#include "shared/stamp.h"

#include <errno.h>
#include <slabmalloc.h>
#include <sys/wait.h>

bool heap_is_shared(void)
{
    slm_heap_usage usage;

    slm_heap_stats(&usage);
    return usage.shared != 0;
}

void expect_sound_heap(void)
{
    char why[200];

    EXPECT_MSG(slm_heap_check(why, sizeof why) == 0, "%s", why);
}

int wait_for(pid_t child)
{
    int status = 0;

    EXPECT(child > 0);
    while (waitpid(child, &status, 0) != child) {
        EXPECT(errno == EINTR);
    }
    return status;
}

void expect_clean_exit(pid_t child)
{
    int status = wait_for(child);

    EXPECT_MSG(status == 0, "the child ended with status %#x", (unsigned)status);
}

void in_child(void (*body)(void))
{
    pid_t child = fork();

    if (child == 0) {
        body();
        expect_sound_heap();
        _exit(0);
    }
    expect_clean_exit(child);
}

void use_heap(void)
{
    sample blocks = sample_alloc(200);

    EXPECT(sample_intact(&blocks, 200));
    sample_free(&blocks);
}
