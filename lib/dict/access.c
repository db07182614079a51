#include "dict/access.h"

#include <errno.h>
#include <pthread.h>
#include <time.h>

/* Long enough for a sleeper to wake up and take the lock, which is not handed over in turn. */
#define PAUSE_NS 100000L

static void let_waiter_in(void)
{
    int saved = errno;
    int cancel_state = 0;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved;
}

bool slm_call_pause(slm_call *call)
{
    bool has_waiter = SLM_LOAD(call->dict->pool->wait) != 0;

    slm_dict_leave(call->dict, SLM_DICT_OK);
    if (has_waiter) {
        let_waiter_in();
    }
    call->effort.work = 0;
    return slm_dict_enter(call->dict, NULL);
}

bool slm_call_restart(slm_call *call)
{
    if (!slm_call_pause(call)) {
        return false;
    }
    call->now = 0;
    slm_call_find(call, SLM_TOUCH);
    return true;
}

slm_dict_status slm_call_end_with_list(slm_call *call, slm_dict_status status)
{
    const slm_dict *dict = call->dict;

    while (slm_lru_oldest(dict) != 0 && slm_is_discarded(slm_entry_at(dict, dict->state->oldest))) {
        slm_call_remove_expired(call, slm_entry_at(dict, dict->state->oldest));
        if (call->effort.work > SLM_WORK_PER_HOLD && !slm_call_pause(call)) {
            return SLM_DICT_DAMAGED;
        }
    }
    return slm_dict_leave(dict, status);
}
