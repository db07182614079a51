/* The public calls. */
#include "zone/zone.h"

#include "pool/annotate.h"
#include "zone/file.h"
#include "zone/liveness.h"
#include "zone/users.h"

#include <errno.h>
#include <stdlib.h>

#define CREATE_FLAGS ((unsigned)(SLM_ZONE_EXCLUSIVE | SLM_ZONE_ANY_OWNER))
#define OPEN_FLAGS   ((unsigned)(SLM_ZONE_READ_ONLY | SLM_ZONE_ANY_OWNER))

struct slm_zone {
    slm_attachment attachment;
    bool joined;
    slm_member member;
};

bool slm_zone_request_from(slm_zone_request *request, const char *name, size_t size, bool create,
                           const slm_zone_options *options, slm_zone_error *error)
{
    slm_zone_options given = options != NULL ? *options : (slm_zone_options){0};
    unsigned stray = given.flags & ~(create ? CREATE_FLAGS : OPEN_FLAGS);
    slm_text why = slm_zone_error_begin(error);

    *request = (slm_zone_request){
        .name = name,
        .size = size,
        .create = create,
        /* Only a creator is told that 0 is too small a size: others take it for "any". */
        .exclusive = (given.flags & SLM_ZONE_EXCLUSIVE) != 0 || (create && size == 0),
        .read_only = (given.flags & SLM_ZONE_READ_ONLY) != 0,
        .any_owner = (given.flags & SLM_ZONE_ANY_OWNER) != 0,
        .kind = SLM_ZONE_POOL,
        .tag = given.tag == NULL && create ? "" : given.tag,
        .mode = given.mode,
        .address = given.address,
    };
    if (stray == 0) {
        return true;
    }
    slm_zone_introduce(&why, name);
    return slm_zone_error_end(error, slm_zone_refuse(&why, SLM_ZONE_BAD_OPTION,
                                                     "flags %#x mean nothing when %s", stray,
                                                     create ? "creating" : "opening"));
}

/* Leaves the zone mapped only if it succeeds. */
static enum slm_zone_code join_users(slm_zone *zone, const slm_zone_request *request, slm_text *why)
{
    char buffer[SLM_ZONE_CAUSE_SIZE];
    slm_text cause = slm_text_in(buffer, sizeof buffer);
    int saved = errno;
    enum slm_zone_code code = slm_users_enter(&zone->attachment, request, &cause);

    if (code == SLM_ZONE_OK) {
        code = slm_liveness_join(&zone->member, &zone->attachment, &cause);
    }
    if (code == SLM_ZONE_OK) {
        errno = saved;
    } else {
        slm_zone_detach(&zone->attachment);
    }
    return slm_zone_explain(why, request->name, code, &cause);
}

slm_zone *slm_zone_join(const slm_zone_request *request, slm_zone_error *error)
{
    slm_text why = slm_zone_error_begin(error);
    slm_zone *zone = malloc(sizeof *zone);

    if (zone == NULL) {
        slm_zone_introduce(&why, request->name);
        slm_zone_error_end(error, slm_zone_failed(&why, "allocate a handle"));
        return NULL;
    }
    enum slm_zone_code code = slm_zone_attach(request, &zone->attachment, &why);

    /* The processes of a heap keep byte locks of their own, and none that we would ask for. */
    zone->joined =
        code == SLM_ZONE_OK && !request->read_only && zone->attachment.info.kind != SLM_ZONE_HEAP;
    if (zone->joined) {
        code = join_users(zone, request, &why);
    }
    if (!slm_zone_error_end(error, code)) {
        int saved = errno;

        free(zone);
        errno = saved;
        return NULL;
    }
    if (SLM_ANNOTATE && request->name == NULL && request->kind == SLM_ZONE_POOL) {
        slm_annotate_begin(zone->attachment.pool, true);
    }
    return zone;
}

slm_zone *slm_zone_create(const char *name, size_t size, const slm_zone_options *options,
                          slm_zone_error *error)
{
    slm_zone_request request;

    return slm_zone_request_from(&request, name, size, true, options, error)
               ? slm_zone_join(&request, error)
               : NULL;
}

slm_zone *slm_zone_open(const char *name, const slm_zone_options *options, slm_zone_error *error)
{
    slm_zone_request request;

    if (!slm_zone_request_from(&request, name, 0, false, options, error)) {
        return NULL;
    }
    request.kind = request.read_only ? SLM_ZONE_ANY_KIND : SLM_ZONE_POOL;
    return slm_zone_join(&request, error);
}

void slm_zone_close(slm_zone *zone)
{
    int saved = errno;

    if (zone == NULL) {
        return;
    }
    if (SLM_ANNOTATE) {
        slm_annotate_end(zone->attachment.pool);
    }
    if (zone->joined) {
        slm_liveness_leave(&zone->member);
    }
    if (!slm_zone_is_file(zone->attachment.fd, &zone->attachment.identity)) {
        zone->attachment.fd = -1; /* the program has closed it, and the number is no longer ours */
    } else if (zone->joined) {
        slm_users_leave(&zone->attachment);
    }
    slm_zone_detach(&zone->attachment);
    free(zone);
    errno = saved;
}

slm_pool *slm_zone_pool(const slm_zone *zone)
{
    return zone->attachment.pool;
}

const slm_zone_info *slm_zone_get_info(const slm_zone *zone)
{
    return &zone->attachment.info;
}

const slm_attachment *slm_zone_attachment(const slm_zone *zone)
{
    return &zone->attachment;
}

/* A zone that cannot be opened must still be removable, but a slip in a path must cost no other
 * file. Whatever lies under a zone's name in /dev/shm is only in the way. */
static bool may_remove(const char *name, enum slm_zone_code code)
{
    bool unknown = code == SLM_ZONE_FOREIGN || code == SLM_ZONE_SYMLINK || code == SLM_ZONE_SYSTEM;

    return code != SLM_ZONE_NOT_FOUND && !(unknown && slm_zone_is_path(name));
}

static enum slm_zone_code remove_file(const char *name, slm_text *why)
{
    slm_zone_file file;
    enum slm_zone_code code = slm_zone_locate(name, file.identity.path, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    code = slm_zone_file_load(&file, O_RDONLY, true, why);
    slm_zone_file_close(&file);
    if (!may_remove(name, code)) {
        return code;
    }
    *why = slm_text_in(why->buffer, why->size);
    return unlink(file.identity.path) == 0 ? SLM_ZONE_OK : slm_zone_failed(why, "remove the file");
}

int slm_zone_remove(const char *name, slm_zone_error *error)
{
    char buffer[SLM_ZONE_CAUSE_SIZE];
    slm_text cause = slm_text_in(buffer, sizeof buffer);
    slm_text why = slm_zone_error_begin(error);
    enum slm_zone_code code = remove_file(name, &cause);

    return slm_zone_error_end(error, slm_zone_explain(&why, name, code, &cause)) ? 0 : -1;
}

typedef struct listing {
    slm_zone_visitor *visit;
    void *context;
} listing;

static int list_one(const char *name, void *context)
{
    const listing *list = context;
    slm_zone_error error;
    slm_text why = slm_zone_error_begin(&error);
    slm_zone_file file;

    if (slm_zone_error_end(&error, slm_zone_file_open(name, &file, &why))) {
        slm_zone_file_close(&file);
        return list->visit(name, &file.info, NULL, list->context);
    }
    return error.code != SLM_ZONE_NOT_FOUND ? list->visit(name, NULL, &error, list->context) : 0;
}

int slm_zone_list(slm_zone_visitor *visit, void *context)
{
    listing list = {visit, context};

    return slm_zone_each_name(list_one, &list);
}
