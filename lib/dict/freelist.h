/* The pool's list of free runs, searched with a bound. It grows with the dictionary, so the pool's
 * own search is only called once a run is known to be near the front. */
#ifndef SLM_DICT_FREELIST_H
#define SLM_DICT_FREELIST_H

#include "dict/table.h"

/* The first run of at least `pages` among the first `most`, or NULL. */
slm_page *slm_freelist_find(const slm_dict *dict, size_t pages, size_t most);

/* Sends the first `count` runs to the back, so that the next search meets others. Returns their
 * pages. A list that has no more than these stays as it is. */
size_t slm_freelist_rotate(const slm_dict *dict, size_t count);

/* Allocates `pages` from the front or from the back of a free run. */
void *slm_freelist_take_front(const slm_dict *dict, slm_page *run, size_t pages);
void *slm_freelist_take_back(const slm_dict *dict, slm_page *run, size_t pages);

/* The length of the free run that ends just before a page, or starts at one; 0 if there is none. */
size_t slm_free_pages_before(const slm_dict *dict, size_t page);
size_t slm_free_pages_from(const slm_dict *dict, size_t page);

#endif
