/* The work that keeps a member busy. Each returns when the next order is waiting. */
#ifndef TESTS_SHARED_LOAD_H
#define TESTS_SHARED_LOAD_H

#include "shared/orders.h"

/* Blocks on their way from the member that made them to whichever takes them first. */
typedef struct mailbox {
    _Atomic(void *) letters[MAILBOX_SIZE];
} mailbox;

void load_churn(uint64_t seed, mailbox *box);
void load_supply(mailbox *box);
void load_contend(size_t size);
void load_audit(void);

#endif
