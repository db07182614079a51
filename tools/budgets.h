/* The part of `create`, `remove` and `run` that is about budgets and other limits on memory. */
#ifndef TOOLS_BUDGETS_H
#define TOOLS_BUDGETS_H

#include "os/compiler.h"

/* As cli_size, for a size that may be a percentage, and that holds a page at least. */
size_t limit_from(const char *what, const char *text);

/* Returns the exit code. A `mode` of 0 means 0600. */
int budget_create(const char *name, size_t size, unsigned mode, bool exclusive);
/* False, with nothing said, unless it has removed a budget. */
bool budget_remove(const char *name);

#endif
