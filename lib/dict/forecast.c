#include "dict/forecast.h"

#include "dict/freelist.h"

#include <stdlib.h>

static size_t block_size_of(const slm_dict *dict, const slm_item *item)
{
    return (size_t)slm_block_size_for(slm_item_size(item), dict->page_shift);
}

/* Whether `size` bytes would fit without these blocks, which are in the order of their places. */
static bool fits_without(const slm_dict *dict, size_t size, const slm_ref *blocks, size_t count)
{
    size_t wanted = (size_t)slm_block_size_for(size, dict->page_shift);
    size_t first = 0; /* of the pages in a row that would be free */
    size_t end = 0;
    size_t in_page = 0;

    for (size_t i = 0; i < count; i++) {
        const slm_item *item = &slm_entry_at(dict, blocks[i])->item;
        size_t page = slm_dict_page_of(dict, item);
        size_t block_size = block_size_of(dict, item);

        if (block_size == wanted) {
            return true;
        }
        bool same_page = i > 0 && slm_dict_page_of(dict, slm_entry_at(dict, blocks[i - 1])) == page;

        in_page = same_page ? in_page + 1 : 1;
        if (in_page == slm_dict_blocks_in(dict, page)) {
            first = page == end ? first : page - slm_free_pages_before(dict, page);
            end = page + slm_pages_for(block_size, dict->page_shift);
            end += slm_free_pages_from(dict, end);
            if (end - first >= slm_pages_for(size, dict->page_shift)) {
                return true;
            }
        }
    }
    return false;
}

bool slm_fits_in_place_of(const slm_dict *dict, size_t size, const slm_dict_entry *entry)
{
    slm_ref ref = slm_ref_to(dict, entry);

    return fits_without(dict, size, &ref, 1);
}

static int compare_refs(const void *left, const void *right)
{
    slm_ref a = *(const slm_ref *)left;
    slm_ref b = *(const slm_ref *)right;

    return (a > b) - (a < b);
}

bool slm_fits_in_place_of_list(const slm_dict *dict, size_t size, const slm_dict_entry *list,
                               size_t elements)
{
    slm_ref *blocks = malloc((elements + 1) * sizeof *blocks);
    slm_ref ref = list->ends[SLM_LEFT];
    size_t count = 0;

    if (blocks == NULL) {
        return false;
    }
    for (; ref != 0 && count < elements; ref = slm_element_at(dict, ref)->next[SLM_RIGHT]) {
        blocks[count++] = ref;
    }
    if (ref == 0) {
        blocks[count++] = slm_ref_to(dict, list);
    }
    qsort(blocks, count, sizeof *blocks, compare_refs);
    bool fits = fits_without(dict, size, blocks, count);

    free(blocks);
    return fits;
}
