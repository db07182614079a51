/* The verbs save and load. `path` may be "-". Both complain on failure, and return an exit code. */
#ifndef TOOLS_DICT_COPIES_H
#define TOOLS_DICT_COPIES_H

#include "slabmalloc/dict.h"

int copy_save(slm_dict *dict, const char *path);
int copy_load(slm_dict *dict, const char *path);

#endif
