/* Scenarios for a family of processes under one limit of 64 MiB, which the suite sets. Blocks are
 * not touched, since a budget counts what is taken. */
#ifndef TESTS_BUDGET_FAMILY_H
#define TESTS_BUDGET_FAMILY_H

#include "support/expect.h"
#include "support/libc.h"

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#define MIB   ((size_t)1 << 20)
#define LIMIT 64U /* in MiB */

/* Takes blocks of 1 MiB until it has `most` or is refused. Returns how many it got. */
size_t take(size_t most);
/* Frees the oldest of the blocks that this process has taken or inherited. */
void give_oldest(size_t count);
/* How many more it could take. */
size_t room(void);

/* Small blocks, caches and tables cost each process a little. */
#define EXPECT_ROOM(wanted)                                                                        \
    do {                                                                                           \
        size_t found = room();                                                                     \
        EXPECT_MSG(found <= (wanted) && found + 3 >= (wanted), "there is room for %zu", found);    \
    } while (0)

typedef struct child {
    pid_t pid;
    int socket;
} child;

/* Forks a child that runs `work` and then sleeps, and waits for the first report of that work. */
child start_child(void (*work)(void));
/* The same with another way to fork. */
child start_child_by(pid_t (*fork_call)(void), void (*work)(void));
/* In such a child: sends a number to its parent. `work` ends with a report of 0. */
void report(size_t number);
size_t next_report(child from);
/* In such a child: waits until its parent calls resume. */
void await_parent(void);
void resume(child which);
/* Kills it and waits for its death, but leaves a zombie. */
void kill_child(child which);
/* In such a child: runs this program anew, with a scenario that reports on standard input. */
_Noreturn void exec_scenario(const char *name);

#define SCENARIOS(X)                                                                               \
    X(workers_share_the_limit)                                                                     \
    X(freed_pages_go_back)                                                                         \
    X(inherited_pages_count_once)                                                                  \
    X(inherited_pages_earn_no_credit)                                                              \
    X(children_keep_what_the_parent_frees)                                                         \
    X(helpers_hide_nothing)                                                                        \
    X(workers_keep_different_blocks)                                                               \
    X(workers_free_the_same_block)                                                                 \
    X(parent_frees_at_once)                                                                        \
    X(prefaulted_family)                                                                           \
    X(filtered_fork)                                                                               \
    X(the_charge_passes_on)                                                                        \
    X(many_generations)                                                                            \
    X(raw_clone)                                                                                   \
    X(threads_fork_and_allocate)                                                                   \
    X(killed_child)                                                                                \
    X(exec_inside)                                                                                 \
    X(exec_outside)                                                                                \
    X(confined_workers)                                                                            \
    X(main_thread_ends)                                                                            \
    X(robust_mutex_user)                                                                           \
    X(stopped_and_killed_at_random)                                                                \
    X(scribbler)                                                                                   \
    X(forked_while_full)                                                                           \
    X(hold_40)                                                                                     \
    X(expect_all_room)

#define DECLARE(name) void name(void);
SCENARIOS(DECLARE)

#endif
