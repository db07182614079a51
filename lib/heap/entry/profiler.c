#include "heap/entry/profiler.h"

#include "heap/arena/span.h"
#include "profile/account.h"
#include "profile/record.h"
#include "profile/samples.h"
#include "profile/tree.h"

#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/auxv.h>

/* The bits of a page's entry that stay while a sample on it lives. */
#define STEADY_BITS (~SLM_PAGE_FLAGS | SLM_PAGE_WATCHED)
/* More than one, so that samples that other processes free go faster than new ones come. */
#define CHECKS_PER_SAMPLE 4U

typedef struct profile {
    slm_recorder recorder;
    uint32_t last_checked;
    slm_samples samples;
    slm_shortcuts shortcuts;
} profile;

slm_profile_control slm_profiler_control = {.magic = SLM_CONTROL_MAGIC,
                                            .self.pointer = &slm_profiler_control,
                                            .version = SLM_PROFILE_VERSION};

static profile *own;   /* NULL until the first sample */
static slm_mutex lock; /* after a cache's, so that fork waits for it as for any work on the heap */
static SLM_THREAD_LOCAL bool unwinding;

/* ---- Holding the profile ---- */

typedef struct hold {
    slm_cache *cache;
    uint64_t signal_mask;
    int saved_errno;
} hold;

static void set_signal_mask(int how, const uint64_t *mask, uint64_t *old)
{
    syscall(SYS_rt_sigprocmask, how, mask, old, sizeof *mask);
}

/* Signals wait: a handler that forked would leave two processes amid one write to the file. */
static hold take_hold(void)
{
    static const uint64_t all_but_faults =
        ~(uint64_t)(1U << (SIGSEGV - 1) | 1U << (SIGBUS - 1) | 1U << (SIGSYS - 1));
    hold held = {.saved_errno = errno};

    set_signal_mask(SIG_BLOCK, &all_but_faults, &held.signal_mask);
    held.cache = slm_enter();
    slm_mutex_lock(&lock, NULL);
    return held;
}

/* Tells the command where the tables are now. */
static void publish(void)
{
    if (own != NULL) {
        slm_profiler_control.record = (uintptr_t)own->recorder.area.base;
        slm_profiler_control.samples = (uintptr_t)own->samples.area.base;
        __atomic_store_n(&slm_profiler_control.sample_slots, own->samples.slots, __ATOMIC_RELEASE);
    }
}

static void let_go(const hold *held)
{
    publish();
    slm_mutex_unlock(&lock, NULL);
    slm_leave(held->cache);
    set_signal_mask(SIG_SETMASK, &held->signal_mask, NULL);
    errno = held->saved_errno;
}

static slm_record *own_record(void)
{
    return slm_record_of(&own->recorder);
}

static void describe_process(void)
{
    const slm_arena *arena = &slm_heap_arena;
    slm_profile_control *control = &slm_profiler_control;
    slm_record *record = own_record();
    const char *path = (const char *)getauxval(AT_EXECFN);

    record->pid = (uint32_t)syscall(SYS_getpid);
    record->shares_limit = slm_heap_options.shared != NULL || slm_heap_options.budget != NULL;
    if (path != NULL) {
        const char *name = strrchr(path, '/') != NULL ? strrchr(path, '/') + 1 : path;

        memcpy(record->name, name, strnlen(name, sizeof record->name));
    }
    control->page_shift = arena->membership != NULL ? arena->page_shift : 0;
    control->arena_start = arena->start;
    control->page_map = (uintptr_t)arena->page_map;
    control->secret = arena->secret;
    control->entry_mask = STEADY_BITS;
}

static bool have_profile(void)
{
    if (own != NULL) {
        return true;
    }
    profile *fresh = slm_raw_map_blank(sizeof *fresh, PROT_READ | PROT_WRITE);

    if (fresh == NULL) {
        return false;
    }
    if (!slm_record_start(&fresh->recorder)) {
        slm_raw_munmap(fresh, sizeof *fresh);
        return false;
    }
    fresh->samples.page_shift = slm_heap_arena.page_shift;
    __atomic_store_n(&own, fresh, __ATOMIC_RELEASE);
    describe_process();
    own_record()->has_gaps = slm_heap_options.profile_interval == 0;
    return true;
}

/* ---- Samples ---- */

static slm_entry *entry_of(uintptr_t address)
{
    return &slm_heap_arena.page_map[slm_arena_index(&slm_heap_arena, (void *)address)];
}

/* False if there is no sample at that address. */
static bool drop(uintptr_t address)
{
    slm_sample sample;

    if (!slm_samples_remove(&own->samples, address, &sample)) {
        return false;
    }
    slm_tree_before_change(own_record());
    slm_record_remove(own_record(), sample.site, sample.weight);
    slm_tree_after_change(own_record(), sample.site, -(int64_t)sample.weight.bytes);
    return true;
}

/* Another process that frees a block cannot reach our tables. It leaves a mark in a chunk, or
 * changes the page's entry. */
static void drop_freed_by_others(size_t checks)
{
    for (; slm_profiler_control.page_shift != 0 && checks > 0 && own->samples.slots > 0; checks--) {
        own->last_checked = own->last_checked % own->samples.slots + 1;
        const slm_sample *sample = slm_samples_slot(&own->samples, own->last_checked);
        void *block = (void *)(uintptr_t)sample->address;

        if (block != NULL &&
            ((SLM_LOAD(*entry_of((uintptr_t)block)) & STEADY_BITS) != sample->entry ||
             SLM_LOAD(*slm_mark_in(block)) == slm_mark_for(slm_heap_arena.secret, block))) {
            drop((uintptr_t)block);
        }
    }
}

/* Returns the page's steady bits. Samples on a page that was not watched are from before another
 * process freed it. */
static slm_entry watch(uintptr_t address)
{
    slm_entry before = __atomic_fetch_or(entry_of(address), SLM_PAGE_WATCHED, __ATOMIC_RELAXED);

    while ((before & SLM_PAGE_WATCHED) == 0 && drop(slm_samples_in_page(&own->samples, address))) {
    }
    return (before | SLM_PAGE_WATCHED) & STEADY_BITS;
}

static void unwatch_if_last(uintptr_t address)
{
    if (slm_samples_in_page(&own->samples, address) == 0) {
        __atomic_fetch_and(entry_of(address), ~SLM_PAGE_WATCHED, __ATOMIC_RELAXED);
    }
}

static void add_sample(uintptr_t address, slm_amount weight, const slm_stack *stack)
{
    drop_freed_by_others(CHECKS_PER_SAMPLE);
    slm_sample sample = {.address = address, .weight = weight, .entry = watch(address)};

    sample.site = slm_record_site(&own->recorder, stack);
    bool tracked = slm_samples_add(&own->samples, sample);

    if (!tracked) {
        unwatch_if_last(address);
    }
    own_record()->interval = SLM_LOAD(slm_profiler_control.interval);
    slm_tree_before_change(own_record());
    slm_record_add(own_record(), sample.site, weight, tracked);
    slm_tree_after_change(own_record(), sample.site, tracked ? (int64_t)weight.bytes : 0);
}

/* False for an allocation that the unwinder itself makes. */
static bool capture(slm_stack *stack)
{
    if (unwinding) {
        return false;
    }
    profile *seen = __atomic_load_n(&own, __ATOMIC_ACQUIRE);

    unwinding = true;
    slm_stack_capture(stack, seen != NULL ? &seen->shortcuts : NULL);
    unwinding = false;
    return true;
}

void slm_profiler_add(void *block, slm_amount weight)
{
    slm_stack stack;

    if (!capture(&stack)) {
        return;
    }
    hold held = take_hold();

    if (have_profile()) {
        add_sample((uintptr_t)block, weight, &stack);
    }
    let_go(&held);
}

void slm_profiler_remove(void *block)
{
    const profile *seen = __atomic_load_n(&own, __ATOMIC_ACQUIRE);
    uintptr_t address = (uintptr_t)block;

    /* The entry is in the processor's cache, and the filter seldom. A run's may have been rewritten
     * by realloc. */
    bool unwatched = (address & slm_heap_arena.page_mask) != 0 &&
                     (SLM_LOAD(*entry_of(address)) & SLM_PAGE_WATCHED) == 0;

    if (seen == NULL || unwatched || !slm_samples_may_hold(&seen->samples, address)) {
        return;
    }
    hold held = take_hold();

    /* If the page has changed hands, the flag may be its new owner's. */
    if (drop(address) &&
        slm_entry_owner(slm_entry_of(&slm_heap_arena, block)) == slm_heap_arena.owner) {
        unwatch_if_last(address);
    }
    let_go(&held);
}

/* ---- Events ---- */

void slm_profiler_refused(size_t size)
{
    slm_stack stack;

    if (!capture(&stack)) {
        return;
    }
    hold held = take_hold();

    if (have_profile()) {
        bool first = own_record()->refusals == 0;
        uint32_t site = first ? slm_record_site(&own->recorder, &stack) : 0;

        drop_freed_by_others(first ? own->samples.slots : 0);
        slm_tree_before_change(own_record());
        slm_record_refusal(own_record(), site, size);
        slm_tree_after_change(own_record(), 0, 0);
        slm_tree_refused();
    }
    let_go(&held);
}

void slm_profiler_note_gap(void)
{
    static bool noted;

    if (!SLM_LOAD(noted)) {
        hold held = take_hold();

        if (own != NULL) {
            SLM_STORE(noted, true);
            own_record()->has_gaps = 1;
            slm_tree_after_change(own_record(), 0, 0);
        }
        let_go(&held);
    }
}

void slm_profiler_after_fork(void)
{
    int saved = errno;

    slm_tree_after_fork();
    for (slm_cache *cache = slm_threads_first_cache(); cache != NULL; cache = cache->next) {
        cache->sampling.chance = 0;
    }
    if (lock.word != 0) { /* a thread that is gone was changing the tables */
        lock.word = 0;
        own = NULL;
        if (have_profile()) {
            own_record()->has_gaps = 1;
        }
    } else if (own != NULL) {
        drop_freed_by_others(own->samples.slots);
        slm_record_after_fork(&own->recorder);
        describe_process();
    }
    publish();
    errno = saved;
}

void slm_profiler_at_exit(void)
{
    if (own != NULL && slm_profiler_control.page_shift != 0) {
        hold held = take_hold();

        drop_freed_by_others(own->samples.slots);
        let_go(&held);
    }
}

void slm_profiler_configure(const slm_options *options)
{
    const char *path = options->profile_path;
    const char *fault = path != NULL ? slm_tree_attach(path) : NULL;

    if (fault != NULL) {
        char shown[256];
        slm_text text = slm_text_in(shown, sizeof shown);

        slm_text_add_escaped(&text, path, strlen(path));
        slm_say("warning: this process will be missing from the profile %s: %s", shown, fault);
    }
    slm_profiler_control.interval = (uint32_t)options->profile_interval;
}

/* In a static program the unwinder's first search allocates under its lock, so a sample amid the
 * first C++ exception would wait for itself. */
__attribute__((constructor)) static void prepare_unwinder(void)
{
    if (slm_profiler_is_active()) {
        unwinding = true;
        slm_stack_prepare();
        unwinding = false;
    }
}
