/* glibc's calls that ask about the heap or tune it. */
#include "export.h"
#include "libc.h"

#include "heap/cache/decay.h"
#include "heap/entry/report.h"
#include "heap/entry/start.h"
#include "slabmalloc/heap.h"

#include <errno.h>
#include <limits.h>
#include <malloc.h>
#include <stdio.h>

/* `arena` is the part of ours that has been used so far, as glibc's is what it has mapped. */
static struct mallinfo2 describe(const slm_heap_usage *usage)
{
    struct mallinfo2 info = {.arena = usage->extent_bytes,
                             .usmblks = usage->peak_bytes,
                             .fsmblks = usage->cached_bytes,
                             .uordblks = usage->used_bytes,
                             .fordblks = slm_max(usage->extent_bytes, usage->used_bytes) -
                                         usage->used_bytes,
                             .keepcost = usage->dirty_bytes};

    for (size_t i = 0; i < usage->pool.slot_count; i++) {
        info.ordblks += usage->pool.slots[i].total - usage->pool.slots[i].used;
    }
    return info;
}

static struct mallinfo2 measure(void)
{
    slm_heap_usage usage;

    slm_heap_stats(&usage);
    return describe(&usage);
}

static int narrow(size_t value)
{
    return (int)slm_min(value, INT_MAX);
}

SLM_EXPORT struct mallinfo2 mallinfo2(void)
{
    return measure();
}

static struct mallinfo measure_narrowly(void)
{
    struct mallinfo2 info = measure();

    return (struct mallinfo){.arena = narrow(info.arena),
                             .ordblks = narrow(info.ordblks),
                             .usmblks = narrow(info.usmblks),
                             .fsmblks = narrow(info.fsmblks),
                             .uordblks = narrow(info.uordblks),
                             .fordblks = narrow(info.fordblks),
                             .keepcost = narrow(info.keepcost)};
}

SLM_EXPORT void malloc_stats(void)
{
    slm_report_write(2, SLM_REPORT_TEXT);
}

/* The elements are glibc's, so that its readers can follow. */
SLM_EXPORT int malloc_info(int options, FILE *stream)
{
    slm_heap_usage usage;

    if (options != 0) {
        errno = EINVAL;
        return EINVAL;
    }
    slm_heap_stats(&usage);
    struct mallinfo2 info = describe(&usage);

    fputs("<malloc version=\"1\" allocator=\"slabmalloc\">\n<heap nr=\"0\">\n<sizes>\n", stream);
    for (size_t i = 1; i < usage.pool.slot_count; i++) {
        const slm_slot_stats *slot = &usage.pool.slots[i];

        fprintf(stream, "  <size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n",
                i > 1 ? slot->size / 2 + 1 : 1, slot->size, (slot->total - slot->used) * slot->size,
                slot->total - slot->used);
    }
    fprintf(stream,
            "</sizes>\n</heap>\n"
            "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
            "<system type=\"current\" size=\"%zu\"/>\n<system type=\"max\" size=\"%zu\"/>\n"
            "<aspace type=\"total\" size=\"%zu\"/>\n</malloc>\n",
            info.ordblks, info.fordblks, info.arena, info.arena, usage.pool.size);
    return 0;
}

SLM_EXPORT int malloc_trim(size_t pad)
{
    (void)pad;
    return slm_heap_start() && slm_decay_trim();
}

SLM_EXPORT int mallopt(int parameter, int value)
{
    (void)parameter;
    (void)value;
    return 1;
}

SLM_ALIAS(mallinfo, measure_narrowly);
SLM_GLIBC_ALIAS(__libc_mallinfo, measure_narrowly);
SLM_GLIBC_ALIAS(__libc_mallopt, mallopt);
