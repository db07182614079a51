#include "budget/holder.h"

#include "os/libc.h"
#include "os/process.h"
#include "os/raw.h"

#include <pthread.h>
#include <time.h>

#define UNBORN_SECONDS 2U

/* When a thread ends or execs, the kernel looks at the futex that its robust list names as being
 * locked just then. libc uses that field only inside its calls on robust mutexes, so we can borrow
 * it. A real mutex would put pointers into memory that other members can read and write. */
static struct {
    struct robust_list_head *list; /* the main thread's, or NULL */
    struct robust_list *entry;
    pthread_t thread;
    pthread_key_t key;
    bool has_key;
    uintptr_t list_offset; /* from a thread to the list that libc gives it, or 0 */
    bool has_libc_list;    /* for certain, and has not looked for it yet */
} watch;

static void stop_watching(void *unused)
{
    (void)unused;
    if (watch.list != NULL && watch.list->list_op_pending == watch.entry) {
        watch.list->list_op_pending = NULL;
    }
    watch.list = NULL;
}

/* The child of a raw clone has no list, nor has a thread of a libc that registers it late. */
static struct robust_list_head *find_robust_list(void)
{
    static struct robust_list_head spare = {.list = {&spare.list}};
    struct robust_list_head *list = NULL;
    size_t size = 0;

    if (watch.has_libc_list) {
        watch.has_libc_list = false;
        return (struct robust_list_head *)((uintptr_t)pthread_self() + watch.list_offset);
    }
    if (syscall(SYS_get_robust_list, 0, &list, &size) != 0) {
        return NULL;
    }
    if (list != NULL && list != &spare && (uintptr_t)list - (uintptr_t)pthread_self() < 4096) {
        watch.list_offset = (uintptr_t)list - (uintptr_t)pthread_self();
    }
    return list != NULL || syscall(SYS_set_robust_list, &spare, sizeof spare) != 0 ? list : &spare;
}

/* glibc registers the thread's list again in the child. That saves a system call which a filter,
 * installed since the program's start, may punish with death. */
void slm_holder_forked(void)
{
    watch.has_libc_list = SLM_FORK_KEEPS_ROBUST_LIST && watch.list_offset != 0;
}

/* Only the main thread has the pid as its id. If it ends before the process, the key's destructor
 * keeps the kernel from freeing the account. */
static void start_watching(slm_holder self)
{
    watch.list = NULL;
    if (syscall(SYS_gettid) != slm_holder_pid(self)) {
        return;
    }
    watch.has_key = watch.has_key || pthread_key_create(&watch.key, stop_watching) == 0;
    if (watch.has_key && pthread_setspecific(watch.key, &watch) == 0) {
        watch.thread = pthread_self();
        watch.list = find_robust_list();
    }
}

static void watch_holder(const slm_holder *holder)
{
    uintptr_t futex = (uintptr_t)holder + (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ ? 4 : 0);

    if (watch.list != NULL) {
        watch.entry = (struct robust_list *)(futex - (uintptr_t)watch.list->futex_offset);
        watch.list->list_op_pending = watch.entry;
        slm_order_stores();
    }
}

void slm_holder_renew(void)
{
    if (pthread_equal(watch.thread, pthread_self()) && watch.list != NULL &&
        watch.list->list_op_pending == NULL) {
        watch.list->list_op_pending = watch.entry;
    }
}

/* A child that sees its parent's pid is in the same namespace, and is spared a look into /proc. */
slm_holder slm_holder_self(slm_holder parent)
{
    bool alike = parent != 0 && syscall(SYS_getppid) == slm_holder_pid(parent);
    uint64_t space = alike ? slm_holder_namespace(parent) : slm_pid_namespace();

    return space << 32 | (uint64_t)syscall(SYS_getpid);
}

static bool replace(slm_holder *place, slm_holder seen, slm_holder holder)
{
    return __atomic_compare_exchange_n(place, &seen, holder, false, __ATOMIC_SEQ_CST,
                                       __ATOMIC_SEQ_CST);
}

static bool claim_first_free(slm_budget_table *table, slm_holder self, unsigned *index)
{
    for (unsigned i = 0; i < SLM_BUDGET_ACCOUNTS; i++) {
        slm_holder seen = SLM_LOAD(table->holders[i]);

        if (slm_holder_pid(seen) != 0) {
            continue;
        }
        slm_table_raise(&table->accounts_used, i + 1);
        if (slm_holder_pid(self) != SLM_HOLDER_UNBORN) {
            watch_holder(&table->holders[i]);
        }
        if (replace(&table->holders[i], seen, self | SLM_HOLDER_OPENING)) {
            *index = i;
            return true;
        }
    }
    return false;
}

bool slm_holder_claim(slm_budget_table *table, slm_holder self, unsigned *index)
{
    start_watching(self);
    if (watch.list == NULL) { /* then it is likely that the others are not watched either */
        slm_holders_reap(table, self);
    }
    if (claim_first_free(table, self, index)) {
        return true;
    }
    stop_watching(NULL);
    return false;
}

void slm_holder_open(slm_budget_table *table, slm_holder self, unsigned index)
{
    replace(&table->holders[index], self | SLM_HOLDER_OPENING, self);
}

static uint32_t seconds_now(void)
{
    return (uint32_t)time(NULL);
}

slm_holder slm_holder_claim_unborn(slm_budget_table *table, unsigned *index)
{
    slm_holder unborn = (uint64_t)seconds_now() << 32 | SLM_HOLDER_UNBORN;

    return claim_first_free(table, unborn, index) ? unborn : 0;
}

bool slm_holder_take_over(slm_budget_table *table, slm_holder self, slm_holder unborn,
                          unsigned index)
{
    start_watching(self);
    if (watch.list == NULL) {
        slm_holders_reap(table, self);
    }
    watch_holder(&table->holders[index]);
    return replace(&table->holders[index], unborn, self);
}

void slm_holder_release(slm_budget_table *table, slm_holder holder, unsigned index)
{
    replace(&table->holders[index], holder, 0);
}

static bool is_in_sight(slm_holder holder, slm_holder self)
{
    return slm_holder_pid(holder) != 0 && slm_holder_namespace(self) != 0 &&
           slm_holder_namespace(holder) == slm_holder_namespace(self);
}

bool slm_holder_has_ended(slm_holder holder, slm_holder self)
{
    if (slm_holder_pid(holder) == SLM_HOLDER_UNBORN) {
        return seconds_now() - (uint32_t)(holder >> 32) > UNBORN_SECONDS;
    }
    return is_in_sight(holder, self) && holder != self && slm_pid_has_ended(slm_holder_pid(holder));
}

static bool is_former_self(slm_holder holder, slm_holder self)
{
    return is_in_sight(holder, self) && slm_holder_pid(holder) == slm_holder_pid(self);
}

static void free_where(slm_budget_table *table, slm_holder self,
                       bool (*is_over)(slm_holder holder, slm_holder self))
{
    for (unsigned i = 0, used = slm_accounts_used(table); i < used; i++) {
        slm_holder seen = SLM_LOAD(table->holders[i]);

        if (is_over(seen, self)) {
            replace(&table->holders[i], seen, 0);
        }
    }
}

void slm_holders_reap(slm_budget_table *table, slm_holder self)
{
    free_where(table, self, slm_holder_has_ended);
}

void slm_holders_forget(slm_budget_table *table, slm_holder self)
{
    free_where(table, self, is_former_self);
}
