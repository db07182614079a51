/* A test's arena, and the members that it starts there. The test itself stays on glibc. */
#ifndef TESTS_SHARED_CREW_H
#define TESTS_SHARED_CREW_H

#include "shared/orders.h"

#include <stdbool.h>
#include <sys/types.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

typedef struct member {
    pid_t pid;
    int socket;
} member;

/* Picks a new name, and puts it and the size in the environment for all that the test starts.
 * The first of them creates the zone. */
void arena_plan(size_t size);
const char *arena_name(void);
/* A suite's .fini. */
void arena_remove(void);

/* Reads the zone's file, and changes nothing. */
slm_heap_usage arena_peek(void);
/* These four assert that the heap is sound, and reclaim what dead members left. For all but the
 * first, the living ones must be idle. */
void arena_check(void);
slm_heap_usage arena_settle(void);
/* The bytes in taken pages. */
size_t arena_taken(void);
void arena_expect_empty(void);

/* These return once the member has joined. A member ends with the test at the latest. */
member member_start(void);
member member_start_in_pid_namespace(void);
member member_start_checking(void); /* with SLABMALLOC_CHECK */
/* Does not wait: the first answer says that it has joined. */
member member_launch(void);
/* Turns the calling process into a member. `argument` may be NULL. */
void member_become(int socket, const char *argument) __attribute__((noreturn));

void member_send(member who, order told);
bool member_answers_within(member who, int milliseconds);
answer member_receive(member who);
answer member_ask(member who, order told);
uintptr_t member_tell(member who, order told);

/* Both take a verb and its arguments. TELL gives the answer's value. */
#define ORDER(...)     ((order){.verb = __VA_ARGS__})
#define TELL(who, ...) member_tell(who, ORDER(__VA_ARGS__))

/* Each reaps the member, and asserts that it ended in that way. */
void member_dismiss(member who);
void member_kill(member who);
/* SIGKILL, and a wait that leaves the zombie. */
void member_make_zombie(member who);

#endif
