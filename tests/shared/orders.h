/* What a test can tell a member, which is a process on a shared heap (member.c). Orders and
 * answers travel over a socket that is the member's standard input. */
#ifndef TESTS_SHARED_ORDERS_H
#define TESTS_SHARED_ORDERS_H

#include <slabmalloc.h>

#define MEMBER_PATH  TEST_BUILD_DIR "/tests/shared/member"
#define MAILBOX_SIZE 64

enum verb {
    /* A parcel is a stamped block of every size, behind one address. */
    MAKE_PARCEL = 1, /* (stamp) gives the address */
    CHECK_PARCEL,    /* (address, stamp) gives whether it is intact */
    WRITE_PARCEL,    /* (address, stamp) */
    FREE_PARCEL,     /* (address) */

    HOARD,   /* (size, most bytes or 0) allocates until refused, and gives the bytes */
    RELEASE, /* checks and frees the hoard */

    /* Bare calls on a stack of blocks. */
    PUSH,         /* (size, count) gives the last address */
    PUSH_ALIGNED, /* (size, alignment) */
    ADOPT,        /* (address) pushes a block of another member */
    RESIZE,       /* (size) */
    SWAP,         /* the two on top */
    POP,          /* (count) */
    FREE_ADDRESS, /* (address) */
    OVERREACH,    /* asks for all of the arena, so that the heap does all it can to find room */
    FLUSH,

    USAGE,      /* fills in the answer's usage */
    OWNER,      /* (pid) fills in the answer's owner, and gives the number of owners */
    CHECK_HEAP, /* exits unless the heap is sound */

    EXEC_SELF, /* the new program answers */
    EXEC_CAT,  /* a program on glibc, which echoes what it is sent */
    DAEMON,    /* the daemon answers, and takes the orders from then on */
    FORK,      /* a child that exits at once */
    LITTER,    /* runs a member that exits without freeing */
    CLOSE_ALL, /* and gives the descriptors' numbers to other files */

    /* These answer, and then work until the next order comes. */
    CHURN,   /* (seed, mailbox or 0) in two threads, which also free what is in the mailbox */
    SUPPLY,  /* gives the address of a mailbox, and keeps it filled */
    CONTEND, /* (size) allocates and frees, as fast as it can */
    AUDIT,   /* checks the heap, which takes everybody's locks */

    MARK /* stops for the stepkill harness */
};

typedef struct order {
    enum verb verb;
    uintptr_t first;
    uintptr_t second;
} order;

typedef struct answer {
    uintptr_t value;
    slm_heap_usage usage;
    slm_heap_owner owner;
} answer;

#endif
