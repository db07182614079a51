#include "inspect/diagnosis.h"

#include "os/size.h"

#include <inttypes.h>

/* Free space counts as the cause from this fraction of the pool on; below it, the pool is full. */
#define NOTABLE_FRACTION 10U

static size_t idle_bytes(const slm_slot_stats *slot)
{
    return slot->total > slot->used ? (slot->total - slot->used) * slot->size : 0;
}

static size_t failures(const slm_slot_stats *slot)
{
    return slot->failures;
}

static const slm_slot_stats *slot_with_most(const slm_stats *stats,
                                            size_t (*measure)(const slm_slot_stats *))
{
    const slm_slot_stats *most = stats->slots;

    for (size_t slot = 1; slot < stats->slot_count; slot++) {
        if (measure(&stats->slots[slot]) > measure(most)) {
            most = &stats->slots[slot];
        }
    }
    return most;
}

static bool is_notable(const survey *found, size_t bytes)
{
    return bytes > found->stats.capacity / NOTABLE_FRACTION;
}

static bool is_scattered(const survey *found)
{
    return is_notable(found, found->stats.free_bytes) && found->free_runs > 1 &&
           found->stats.largest_free_run <= found->stats.free_bytes / 2;
}

static bool is_pinned(const survey *found)
{
    return !is_notable(found, found->stats.free_bytes) && is_notable(found, found->idle_bytes);
}

static void say_scattered(slm_text *out, const survey *found)
{
    slm_text_add(out, "the %s of free pages are scattered over %zu runs, the largest of %s",
                 slm_size_format(found->stats.free_bytes).text, found->free_runs,
                 slm_size_format(found->stats.largest_free_run).text);
}

static void say_pinned(slm_text *out, const survey *found)
{
    slm_text_add(out,
                 "%s is free only inside partly used pages, mostly of %zu-byte chunks, and a page "
                 "serves no other size until it is empty",
                 slm_size_format(found->idle_bytes).text,
                 slot_with_most(&found->stats, idle_bytes)->size);
}

static void say_cause(slm_text *out, const survey *found, bool of_runs)
{
    if (is_pinned(found)) {
        say_pinned(out, found);
    } else if (of_runs && is_scattered(found)) {
        say_scattered(out, found);
    } else if (!is_notable(found, found->stats.free_bytes)) {
        slm_text_add(out, "the pool is full, with %s of %s in use",
                     slm_size_format(survey_used_bytes(found)).text,
                     slm_size_format(found->stats.capacity).text);
    } else if (of_runs) {
        slm_text_add(out, "no free run was long enough at the time; the largest is now %s",
                     slm_size_format(found->stats.largest_free_run).text);
    } else {
        slm_text_add(out, "no page was free at the time; %s is free now",
                     slm_size_format(found->stats.free_bytes).text);
    }
}

static void say_failures(slm_text *out, const survey *found, uint64_t count)
{
    const slm_slot_stats *worst = slot_with_most(&found->stats, failures);
    bool of_runs = found->has_heap && found->heap.run_failures >= worst->failures;
    uint64_t most = of_runs ? found->heap.run_failures : worst->failures;

    slm_text_add(out, "%" PRIu64 " allocation%s failed, %s", count, count == 1 ? "" : "s",
                 most < count ? "mostly " : "");
    if (of_runs) {
        slm_text_add(out, "for over %s, because ",
                     slm_size_format(found->stats.page_size / 2).text);
    } else {
        slm_text_add(out, "for %zu-byte chunks, because ", worst->size);
    }
    say_cause(out, found, of_runs);
}

/* nginx's modules ask first and evict afterwards, so a full cache counts failures all day. */
static void say_nginx_failures(slm_text *out, const survey *found, uint64_t count)
{
    const slm_slot_stats *worst = slot_with_most(&found->stats, failures);

    slm_text_add(out, "nginx found no free chunk %" PRIu64 " time%s, %sof %zu bytes, because ",
                 count, count == 1 ? "" : "s", worst->failures < count ? "mostly " : "",
                 worst->size);
    say_cause(out, found, false);
    slm_text_add(out,
                 ". That is not the number of failed writes: dictionaries, caches and "
                 "limit_req then evict an old entry and try again, which mostly succeeds. "
                 "Real failures show only as \"no memory\" from the write, or in the error log");
}

static void say_failed_writes(slm_text *out, const survey *found)
{
    const failed_writes *failed = &found->failed;
    uint64_t count = found->dict.failures;
    uint64_t known = failed->too_large + failed->full + failed->no_page;
    const struct {
        uint64_t count;
        const char *cause;
    } causes[] = {
        {failed->too_large, "asked for more than fits in this dictionary: make it larger"},
        {failed->full,
         "found it full and could not evict enough: allow more tries, or make it larger "
         "(safe writes and pushes evict nothing)"},
        {failed->no_page,
         "found enough free bytes, but could not bring them together: allow more tries"},
        {count > known ? count - known : 0, "came from an older library, which records no cause"},
    };

    slm_text_add(out, "%" PRIu64 " write%s failed for want of memory", count,
                 count == 1 ? "" : "s");
    if (known > 0) {
        slm_text_add(out, ", the last one needing %s", slm_size_format(failed->last_size).text);
    }
    for (size_t i = 0; i < SLM_COUNT(causes); i++) {
        if (causes[i].count > 0) {
            slm_text_add(out, ". %" PRIu64 " %s", causes[i].count, causes[i].cause);
        }
    }
}

diagnosis diagnose(const survey *found)
{
    diagnosis result;
    slm_text out = slm_text_in(result.text, sizeof result.text);
    uint64_t count = survey_failures(found);

    /* A dictionary counts its own failures, and makes room by itself. Elsewhere the format counts
     * no failure of a request for whole pages, so those have to be foreseen. */
    if (found->has_dict) {
        if (found->dict.failures == 0) {
            return result;
        }
        say_failed_writes(&out, found);
    } else if (count > 0) {
        (found->source->kind == SUBJECT_NGINX ? say_nginx_failures : say_failures)(&out, found,
                                                                                   count);
    } else if (is_scattered(found)) {
        slm_text_add(&out, "Large requests fail with space left, because ");
        say_scattered(&out, found);
    } else if (is_pinned(found)) {
        slm_text_add(&out, "Requests can fail with space left, because ");
        say_pinned(&out, found);
    } else {
        return result;
    }
    slm_text_add(&out, ".");
    return result;
}
