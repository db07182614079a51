/* Steps of the profiled program that are hard on the profiler. */
#ifndef TESTS_PROFILE_SUBJECT_H
#define TESTS_PROFILE_SUBJECT_H

/* Holds 4 KiB at each of more stacks than a record has room for: 128 MiB in all. */
void many_stacks(void);
/* Holds 4 KiB twice at each of 64 stacks that have the same shape. */
void twice_each(void);
/* Holds 1 MiB under 300 frames. */
void deep(void);
/* Holds 1 MiB in inner_call, which is inlined into with_inlined_call. */
void with_inlined_call(void);
/* Threads allocate, load a plug-in and throw, while one of them forks. */
void storm(void);
/* Holds 1 MiB in ./first.so, unloads it, and holds 2 MiB in ./second.so. */
void swap_plugins(void);
/* A timer's handler forks amid allocations. */
void fork_in_handlers(void);

#endif
