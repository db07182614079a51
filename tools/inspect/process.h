/* The pools in another process, read through /proc. The process is neither stopped nor traced. */
#ifndef TOOLS_INSPECT_PROCESS_H
#define TOOLS_INSPECT_PROCESS_H

#include "inspect/target.h"

#include <sys/types.h>

typedef struct process_mapping {
    uintptr_t start;
    uintptr_t end;
    bool writable;
    bool shared;
    const char *path; /* empty for private anonymous memory */
} process_mapping;

typedef void process_visitor(void *context, const process_mapping *area);

/* `access` is O_RDONLY or O_RDWR. Complains and returns -1 if it may not. */
int process_open_memory(pid_t pid, int access);
/* Visits each mapping that can be read. */
void process_each_mapping(pid_t pid, process_visitor *visit, void *context);

/* Adds every pool that it finds. Complains and returns false if it finds none or may not look. */
bool process_find_pools(target *found, pid_t pid);

#endif
