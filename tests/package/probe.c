/* A user's program, in C or C++, for use-installed. Says whether malloc grants 32 MiB. */
#include <stdio.h>
#include <stdlib.h>

#ifdef USE_CORE
#include <slabmalloc.h>

static int count_run(void)
{
    slm_dict *dict = slm_dict_open("./dict", NULL, NULL);
    double start = 0;
    double runs = 0;

    return dict == NULL || slm_dict_incr(dict, "runs", 4, 1, &start, NULL, &runs) != SLM_DICT_OK;
}
#else
static int count_run(void)
{
    return 0;
}
#endif

int main(void)
{
    void *volatile block = malloc((size_t)32 << 20);

    puts(block != NULL ? "granted" : "refused");
    free(block);
    return count_run();
}
