#include "report/figures.h"

#include "escape.h"

#include <inttypes.h>
#include <string.h>

void figures_of_pool(figure list[POOL_FIGURES], const survey *found)
{
    const slm_stats *stats = &found->stats;
    const slm_heap_usage *heap = &found->heap;
    const slm_dict_counters *dict = &found->dict;
    bool is_heap = found->has_heap;
    bool is_dict = found->has_dict;
    const figure all[] = {
        {"capacity", "capacity_bytes", "Size of the pool, with its header.", stats->size, true},
        {"usable_bytes", "usable_bytes", "Bytes in all pages.", stats->capacity, true},
        {"used_bytes", "used_bytes", "Bytes in taken blocks.", survey_used_bytes(found), true},
        {"free_bytes", "free_bytes", "Bytes in free pages.", stats->free_bytes, true},
        {"free_chunk_bytes", "free_chunk_bytes", "Free bytes in partly used pages.",
         found->idle_bytes, true},
        {"largest_free_run", "largest_free_run_bytes", "The longest run of free pages.",
         stats->largest_free_run, true},
        {"free_runs", "free_runs", "Runs of free pages.", found->free_runs, true},
        {"runs", "runs", "Blocks of whole pages.", found->runs, true},
        {"run_pages", "run_pages", "Pages in blocks of whole pages.", found->run_pages, true},
        {"page_size", "page_size_bytes", "Size of a page.", stats->page_size, true},
        {"unparsed_pages", "unparsed_pages", "Pages that were damaged or changing when read.",
         found->unparsed_pages, true},
        {"failures", "failures_total",
         "Allocations that found no memory. In an nginx zone this includes each try that nginx "
         "then makes good by evicting, so it does not count failed writes.",
         survey_failures(found), true},
        {"recoveries", "recoveries_total", "Locks taken over from a dead process.",
         stats->recoveries, true},
        {"peak_bytes", "heap_peak_bytes", "The most that was ever in taken pages.",
         heap->peak_bytes, is_heap},
        {"run_requests", "heap_run_requests_total", "Requests for whole pages.", heap->run_requests,
         is_heap},
        {"run_failures", "heap_run_failures_total", "Requests for whole pages that failed.",
         heap->run_failures, is_heap},
        {"processes", "heap_processes", "Processes that draw on the heap.", heap->processes,
         is_heap},
        {"forked_bytes", "heap_forked_bytes", "Bytes that forked children have taken on top.",
         found->forked != NULL ? found->forked->used_bytes : 0, is_heap && heap->shared},
        {"fine_saving_bytes", "heap_fine_saving_bytes", "About what fine classes would save.",
         found->saving_bytes, found->knows_saving},
        {"entries", "dict_entries", "Entries stored.", dict->entries, is_dict},
        {"evictions", "dict_evictions_total", "Live entries removed to make room.", dict->evictions,
         is_dict},
        {"expiries", "dict_expiries_total", "Expired entries removed.", dict->expiries, is_dict},
        {"hits", "dict_hits_total", "Reads that found their key.", dict->hits, is_dict},
        {"misses", "dict_misses_total", "Reads that did not.", dict->misses, is_dict},
        {"write_failures", "dict_write_failures_total", "Writes that failed for want of memory.",
         dict->failures, is_dict},
    };

    _Static_assert(SLM_COUNT(all) == POOL_FIGURES, "POOL_FIGURES");
    memcpy(list, all, sizeof all);
}

void figures_of_slot(figure list[SLOT_FIGURES], const slm_slot_stats *slot)
{
    const figure all[] = {
        {"pages", "slot_pages", "Pages of chunks of one size.", slot->pages, true},
        {"used", "slot_used_chunks", "Taken chunks of one size.", slot->used, true},
        {"total", "slot_chunks", "Taken and free chunks of one size.", slot->total, true},
        {"requests", "slot_requests_total", "Requests for one size.", slot->requests, true},
        {"failures", "slot_failures_total",
         "Requests for one size that found no memory; in an nginx zone, also those that succeeded "
         "after an eviction.",
         slot->failures, true},
    };

    _Static_assert(SLM_COUNT(all) == SLOT_FIGURES, "SLOT_FIGURES");
    memcpy(list, all, sizeof all);
}

void figures_of_class(figure list[CLASS_FIGURES], const slm_heap_class *fine)
{
    const figure all[] = {
        {"pages", "fine_class_pages", "Pages of one fine class.", fine->pages, true},
        {"used", "fine_class_used_chunks", "Taken chunks of one fine class.", fine->used, true},
        {"total", "fine_class_chunks", "Taken and free chunks of one fine class.", fine->total,
         true},
    };

    _Static_assert(SLM_COUNT(all) == CLASS_FIGURES, "CLASS_FIGURES");
    memcpy(list, all, sizeof all);
}

void figures_of_owner(figure list[OWNER_FIGURES], const slm_heap_owner *owner)
{
    list[0] =
        (figure){"bytes", "owner_bytes", "Bytes in the pages of one process.", owner->bytes, true};
    list[1] = (figure){"peak_bytes", "owner_peak_bytes", "The most that one process has had.",
                       owner->peak_bytes, true};
}

void figures_put_json(FILE *out, const figure *list, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (list[i].applies) {
            fprintf(out, ", \"%s\": %" PRIu64, list[i].key, list[i].value);
        }
    }
}

void figures_put_process(FILE *out, long pid, const char *name, size_t name_size,
                         const figure *list, size_t count)
{
    fprintf(out, "{\"pid\": %ld, \"name\": ", pid);
    put_json(out, name, strnlen(name, name_size));
    figures_put_json(out, list, count);
    fputc('}', out);
}

void figure_start_sample(FILE *out, const char *prefix, const figure *sample, bool is_first,
                         const char *label, const char *value)
{
    if (is_first) {
        fprintf(out, "# HELP slabmalloc_%s%s %s\n# TYPE slabmalloc_%s%s %s\n", prefix,
                sample->metric, sample->help, prefix, sample->metric,
                strstr(sample->metric, "_total") != NULL ? "counter" : "gauge");
    }
    fprintf(out, "slabmalloc_%s%s{%s=\"", prefix, sample->metric, label);
    put_label(out, value);
    fputc('"', out);
}
