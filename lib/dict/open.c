/* Making a dictionary in a zone, and opening one. */
#include "dict/inspect.h"
#include "dict/recover.h"
#include "os/system.h"
#include "zone/refusal.h"
#include "zone/zone.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#define LEAST_PAGES 2U /* the root and the name may each need their own */

static size_t extra_size(size_t pool_size, void *context)
{
    (void)context;
    return slm_dict_extra_size(pool_size);
}

/* The same two allocations as OpenResty's. `context` is the name. */
static int format(const slm_attachment *zone, void *context)
{
    const char *name = context;
    size_t name_size = SLM_DICT_NAME_BYTES + strlen(name);
    slm_dict_root *root = slm_pool_alloc_locked(zone->pool, SLM_DICT_HEADER_BYTES);
    char *label = slm_pool_alloc_locked(zone->pool, name_size);

    if (root == NULL || label == NULL) {
        return ENOMEM;
    }
    memcpy(root->magic, SLM_DICT_MAGIC, sizeof root->magic);
    root->version = SLM_DICT_VERSION;
    root->seed[0] = slm_random_seed();
    root->seed[1] = slm_random_seed();
    (void)snprintf(label, name_size, "slabmalloc dictionary \"%s\"", name);
    zone->pool->log_context = label;
    zone->pool->log_no_memory = 0;
    zone->pool->root = root;
    return 0;
}

static slm_dict *refuse(const char *name, slm_zone_error *error, enum slm_zone_code code,
                        const char *reason)
{
    slm_text why = slm_zone_error_begin(error);

    slm_zone_introduce(&why, name);
    slm_zone_error_end(error, slm_zone_refuse(&why, code, "%s", reason));
    return NULL;
}

/* The counters may be changing, but to read them at all proves the root. */
static bool holds_dictionary(const slm_attachment *zone, slm_text *why)
{
    slm_dict_counters counters;
    slm_view view;

    return slm_view_open_local(&view, zone->pool, why) &&
           (((uintptr_t)view.header.end - view.address == zone->size &&
             view.page_shift == slm_page_shift()) ||
            slm_fault(why, "its pool has another size or page size than the zone")) &&
           slm_dict_view_counters(&view, &counters, why);
}

static slm_dict describe(const slm_attachment *mapped)
{
    const slm_dict_root *root = mapped->pool->root;
    slm_dict_geometry geometry = slm_dict_geometry_of(mapped->size);
    unsigned char *extra = mapped->extra;

    return (slm_dict){.pool = mapped->pool,
                      .state = mapped->extra,
                      .buckets = (slm_ref *)(extra + geometry.buckets),
                      .deadlines = (uint64_t *)(extra + geometry.deadlines),
                      .stage = (slm_dict_entry *)(extra + geometry.stage),
                      .seed = {root->seed[0], root->seed[1]},
                      .geometry = geometry,
                      .page_shift = slm_pool_page_shift(mapped->pool)};
}

static bool recover(const slm_attachment *zone, void *context, slm_text *why)
{
    (void)context;
    if (!holds_dictionary(zone, why)) {
        return false;
    }
    slm_dict dict = describe(zone);

    return slm_dict_recover_file(&dict, why);
}

static slm_dict *adopt(slm_zone *zone, const char *name, slm_zone_error *error)
{
    char reason[sizeof error->message / 2];
    slm_text why = slm_text_in(reason, sizeof reason);

    if (!holds_dictionary(slm_zone_attachment(zone), &why)) {
        slm_zone_close(zone);
        return refuse(name, error, SLM_ZONE_DAMAGED, reason);
    }
    slm_dict *dict = malloc(sizeof *dict);

    if (dict == NULL) {
        slm_zone_close(zone);
        errno = ENOMEM;
        return refuse(name, error, SLM_ZONE_SYSTEM, "no memory for a handle");
    }
    *dict = describe(slm_zone_attachment(zone));
    dict->zone = zone;
    return dict;
}

/* With a `label`, a missing dictionary is created. */
static slm_dict *join(const char *name, const char *label, size_t size,
                      const slm_zone_options *options, slm_zone_error *error)
{
    slm_zone_request request;

    if (!slm_zone_request_from(&request, name, size, label != NULL, options, error)) {
        return NULL;
    }
    if (request.read_only) {
        return refuse(name, error, SLM_ZONE_BAD_OPTION,
                      "a dictionary cannot be read-only, since even a get writes to it");
    }
    if (size / SLM_DICT_MAX_SIZE > 0) {
        return refuse(name, error, SLM_ZONE_BAD_OPTION, "a dictionary must be under 128 GiB");
    }
    if (label != NULL && strlen(label) > NAME_MAX) {
        return refuse(name, error, SLM_ZONE_BAD_NAME, "a dictionary's name has at most 255 bytes");
    }
    request.kind = SLM_ZONE_DICT;
    request.min_size = slm_size_for_pages(LEAST_PAGES, slm_page_shift());
    request.extra_size = extra_size;
    request.init = format;
    request.recover = recover;
    request.context = (void *)label;
    slm_zone *zone = slm_zone_join(&request, error);

    return zone != NULL ? adopt(zone, name, error) : NULL;
}

slm_dict *slm_dict_create(const char *name, size_t size, const slm_zone_options *options,
                          slm_zone_error *error)
{
    const char *label = name != NULL ? name : "";
    const char *slash = strrchr(label, '/');

    return join(name, slash != NULL ? slash + 1 : label, size, options, error);
}

slm_dict *slm_dict_open(const char *name, const slm_zone_options *options, slm_zone_error *error)
{
    return join(name, NULL, 0, options, error);
}

slm_dict *slm_dict_anonymous(const char *label, size_t size, slm_zone_error *error)
{
    return join(NULL, label != NULL ? label : "", size, NULL, error);
}

void slm_dict_close(slm_dict *dict)
{
    if (dict != NULL) {
        slm_zone_close(dict->zone);
        free(dict);
    }
}
