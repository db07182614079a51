#include "inspect/verdict.h"

#include "dict/inspect.h"
#include "heap/observe/inspect.h"
#include "os/system.h"

#define STILL_LOOKS    3U
#define STILL_PAUSE_MS 20U
#define BUSY_PAUSE_MS  1U
#define SAMPLES_PER_MS 16U

typedef struct look {
    bool sound;
    bool locked;
    uint64_t digest;
    char fault[CLI_REASON_SIZE / 2];
} look;

bool verdict_check(const slm_view *view, enum subject_kind kind, slm_text *why)
{
    if (kind == SUBJECT_DICT) {
        return slm_dict_view_check(view, why);
    }
    if (kind == SUBJECT_HEAP && !view->has_annex) {
        return slm_fault(why, "header: the pointer to the heap's tables is wrong");
    }
    return view->has_annex ? slm_heap_view_check(view, why) : slm_view_check(view, why);
}

static bool is_locked(const slm_view *view)
{
    return view->has_annex ? slm_heap_view_is_locked(view) : view->header.lock != 0;
}

/* A busy pool can show the same half-done call to several looks that each found it unlocked at
 * first. So the lock is also watched between them. */
static bool stays_unlocked(const subject *source, unsigned milliseconds)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_view view;

    for (; milliseconds > 0; milliseconds--) {
        for (unsigned i = 0; i < SAMPLES_PER_MS; i++) {
            if (slm_view_open(&view, source->read, source->context, source->address, &quiet) &&
                is_locked(&view)) {
                cli_sleep(milliseconds);
                return false;
            }
        }
        cli_sleep(1);
    }
    return true;
}

static look take_look(const subject *source)
{
    look seen = {0};
    slm_text why = slm_text_in(seen.fault, sizeof seen.fault);
    slm_text quiet = slm_text_in(NULL, 0);
    slm_stats stats;
    snapshot shot;

    if (snapshot_open(&shot, source, &why)) {
        seen.sound = verdict_check(&shot.view, source->kind, &why);
        if (!seen.sound) {
            seen.locked = is_locked(&shot.view);
            /* For the digest: the counters move even when the pages come back to the same state. */
            slm_view_stats(&shot.view, &stats, &quiet);
        }
    }
    seen.digest = shot.digest;
    snapshot_close(&shot);
    return seen;
}

verdict verdict_reach(const subject *source, uint64_t patience_ms)
{
    uint64_t deadline = slm_coarse_ms() + patience_ms;
    verdict result = {SOUND, ""};
    slm_text why = slm_text_in(result.why, sizeof result.why);
    look seen = take_look(source);

    for (unsigned looks = 1, still = 1; !seen.sound; looks++) {
        bool confirming = looks == 1 || (still > 1 && !seen.locked);
        uint64_t digest = seen.digest;

        if (still >= STILL_LOOKS && !seen.locked) {
            result.soundness = DAMAGED;
            slm_text_add(&why, "%s", seen.fault);
            break;
        }
        if (!confirming && slm_coarse_ms() >= deadline) {
            result.soundness = UNDECIDED;
            slm_text_add(&why, "%s; the last look showed: %s",
                         still > 1 ? "it is locked by a process that is busy, stopped or dead"
                                   : "it changed during every look",
                         seen.fault);
            break;
        }
        bool unlocked = stays_unlocked(source, still > 1 ? STILL_PAUSE_MS : BUSY_PAUSE_MS);

        seen = take_look(source);
        seen.locked |= !unlocked;
        still = seen.digest == digest ? still + 1 : 1;
    }
    return result;
}
