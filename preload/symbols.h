/* Reading the symbol tables of loaded objects. Nothing here calls libc, so it serves
 * before libc or a sanitizer has started, and inside another library's wrapper. */
#ifndef SLM_PRELOAD_SYMBOLS_H
#define SLM_PRELOAD_SYMBOLS_H

#include "os/compiler.h"

#include <link.h>

typedef struct link_map slm_object;
typedef ElfW(Sym) slm_symbol;

/* The loader lists the objects in the order of its search. Up to libc the list never changes. */
const slm_object *slm_object_first(void);
bool slm_object_is_own(const slm_object *object);
/* NULL in a fully static program. */
const slm_object *slm_object_libc(void);
/* The object that has this code, or NULL unless the loader searches it before libc. */
const slm_object *slm_object_own(void);
bool slm_object_imports(const slm_object *object, const char *name);

/* The object's first definition of `name`, or with `previous` its next version; else NULL. */
slm_symbol *slm_symbol_find(const slm_object *object, const char *name, const slm_symbol *previous);
/* Where that first definition lies, or NULL. */
void *slm_symbol_address(const slm_object *object, const char *name);
/* What follows us in the loader's search for `name`; libc's if we come last. For the shared library
 * only. This one does call libc's dlsym. */
void *slm_symbol_next(const char *name);

bool slm_is_same_name(const char *one, const char *other);

#endif
