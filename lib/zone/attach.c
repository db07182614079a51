#include "zone/attach.h"

#include "os/libc.h"
#include "os/size.h"
#include "os/system.h"
#include "pool/walk.h"
#include "zone/address.h"
#include "zone/file.h"
#include "zone/newfile.h"
#include "zone/pin.h"
#include "zone/stamp.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

/* A round is lost only if somebody else creates the zone and it is removed again at once. */
#define MOST_ROUNDS 100U

static const char *kind_name(enum slm_zone_kind kind)
{
    return kind == SLM_ZONE_POOL ? "pool" : kind == SLM_ZONE_DICT ? "dictionary" : "heap";
}

static size_t extra_size_for(const slm_zone_request *request, size_t pool_size)
{
    return request->extra_size != NULL ? request->extra_size(pool_size, request->context) : 0;
}

static enum slm_zone_code check_options(const slm_zone_request *request, slm_text *why)
{
    if (request->tag != NULL && strlen(request->tag) > SLM_ZONE_TAG_MAX) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_OPTION, "a tag has at most %d bytes, not %zu",
                               SLM_ZONE_TAG_MAX, strlen(request->tag));
    }
    if ((request->mode & ~(unsigned)ACCESSPERMS) != 0) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_OPTION, "mode %#o has more than permission bits",
                               request->mode);
    }
    if ((uintptr_t)request->address % slm_page_size() != 0) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_OPTION, "address %p is not the start of a page",
                               request->address);
    }
    if (request->create && (request->read_only || request->kind == SLM_ZONE_ANY_KIND)) {
        return slm_zone_refuse(why, SLM_ZONE_BAD_OPTION, "it cannot be created %s",
                               request->read_only ? "read-only" : "without a kind");
    }
    return SLM_ZONE_OK;
}

static enum slm_zone_code check_size(const slm_zone_request *request, slm_text *why)
{
    size_t minimum = slm_max(request->min_size, slm_size_for_pages(1, slm_page_shift()));

    if (request->size >= minimum) {
        return SLM_ZONE_OK;
    }
    return slm_zone_refuse(why, SLM_ZONE_TOO_SMALL,
                           "a size of %zu bytes is below the minimum of %zu (%s)", request->size,
                           minimum, slm_size_format(minimum).text);
}

static enum slm_zone_code check_match(const slm_zone_request *request, const slm_zone_file *file,
                                      slm_text *why)
{
    const slm_zone_info *info = &file->info;

    if (info->page_size != slm_page_size()) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_PAGE_SIZE,
                               "it was made for pages of %u bytes, and this machine's have %zu",
                               info->page_size, slm_page_size());
    }
    if (request->kind != SLM_ZONE_ANY_KIND && request->kind != info->kind) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_KIND, "it holds a %s, not a %s",
                               kind_name(info->kind), kind_name(request->kind));
    }
    if (request->size != 0 && request->size != info->size) {
        return slm_zone_refuse(why, SLM_ZONE_OTHER_SIZE,
                               "its size is %" PRIu64 " bytes (%s), not %zu (%s)", info->size,
                               slm_size_format(info->size).text, request->size,
                               slm_size_format(request->size).text);
    }
    if (request->tag != NULL && strcmp(request->tag, info->tag) != 0) {
        slm_text_add(why, "its tag is \"");
        slm_text_add_escaped(why, info->tag, strlen(info->tag));
        slm_text_add(why, "\", not \"");
        slm_text_add_escaped(why, request->tag, strlen(request->tag));
        return slm_zone_refuse(why, SLM_ZONE_OTHER_TAG, "\"");
    }
    if (info->size < request->min_size ||
        (request->extra_size != NULL &&
         file->extra_size != extra_size_for(request, (size_t)info->size))) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED, "damaged: its sizes do not fit a %s",
                               kind_name(info->kind));
    }
    return SLM_ZONE_OK;
}

/* Only the fields that never change: others may be at work in the rest. */
static enum slm_zone_code check_pool(slm_zone_file *file, slm_text *why)
{
    char fault[SLM_ZONE_CAUSE_SIZE];
    slm_text text = slm_text_in(fault, sizeof fault);
    slm_view view;

    if (!slm_view_open(&view, slm_zone_file_read, file, file->pool, &text)) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED, "damaged: pool %s", fault);
    }
    if ((uintptr_t)view.header.end - file->pool != file->info.size ||
        view.page_shift != slm_page_shift() ||
        (view.has_annex && file->info.kind != SLM_ZONE_HEAP)) {
        return slm_zone_refuse(why, SLM_ZONE_DAMAGED,
                               "damaged: the pool is not the one that the header describes");
    }
    return SLM_ZONE_OK;
}

static enum slm_zone_code refuse_mapping(uintptr_t address, size_t length, slm_text *why)
{
    if (errno == EEXIST) {
        return slm_zone_refuse(why, SLM_ZONE_ADDRESS_IN_USE,
                               "its addresses, %p to %p, are in use in this process"
                               " (is the zone open already?)",
                               (void *)address, (void *)(address + length));
    }
    return slm_zone_failed(why, address != 0 ? "map it at its address" : "map it");
}

static void describe(slm_attachment *zone, const slm_zone_file *file, bool created)
{
    *zone = (slm_attachment){
        .base = (unsigned char *)(uintptr_t)file->info.address,
        .length = (size_t)file->info.file_size,
        .pool = (slm_pool *)file->pool,
        .size = (size_t)file->info.size,
        .extra = (void *)file->extra,
        .extra_size = file->extra_size,
        .created = created,
        .fd = file->fd,
        .info = file->info,
        .identity = file->identity,
    };
    zone->info.created = created;
}

static enum slm_zone_code map_existing(const slm_zone_request *request, slm_zone_file *file,
                                       slm_attachment *zone, slm_text *why)
{
    uintptr_t address = (uintptr_t)file->info.address;
    size_t length = (size_t)file->info.file_size;
    int protection = request->read_only ? PROT_READ : PROT_READ | PROT_WRITE;
    enum slm_zone_code code = check_match(request, file, why);

    if (code == SLM_ZONE_OK) {
        code = check_pool(file, why);
    }
    if (code == SLM_ZONE_OK && !request->read_only) {
        code = slm_pin_probe(file->fd, &file->identity, why);
    }
    if (code == SLM_ZONE_OK && file->sparse && !request->read_only) {
        code = slm_zone_reserve(file->fd, length, why); /* a copy may have come with holes */
    }
    if (code != SLM_ZONE_OK) {
        return code;
    }
    if (slm_address_map_at(file->fd, address, length, protection) == NULL) {
        return refuse_mapping(address, length, why);
    }
    describe(zone, file, false);
    return SLM_ZONE_OK;
}

/* Opening an overlay's file for writing copies it to the upper layer. A mapping that was made
 * before would go on showing the lower one, so a reader has the copy made first, if it may. */
static enum slm_zone_code load_upper_file(const slm_zone_request *request, slm_zone_file *file,
                                          slm_text *why)
{
    slm_io_close(slm_zone_reopen(&file->identity));
    slm_zone_file_close(file);
    return slm_zone_file_load(file, O_RDONLY, request->any_owner, why);
}

static enum slm_zone_code open_existing(const slm_zone_request *request, slm_zone_file *file,
                                        slm_attachment *zone, slm_text *why)
{
    enum slm_zone_code code =
        slm_zone_file_load(file, request->read_only ? O_RDONLY : O_RDWR, request->any_owner, why);

    if (code == SLM_ZONE_OK && request->read_only && slm_io_is_overlay(file->fd)) {
        code = load_upper_file(request, file, why);
    }
    if (code == SLM_ZONE_OK) {
        code = map_existing(request, file, zone, why);
    }
    if (code != SLM_ZONE_OK) {
        slm_zone_file_close(file);
    }
    return code;
}

static slm_zone_header header_for(const slm_zone_request *request)
{
    slm_zone_header header = {
        .version = SLM_ZONE_VERSION,
        .word_size = sizeof(uintptr_t),
        .page_size = (uint32_t)slm_page_size(),
        .kind = request->kind,
        .pool_size = request->size,
    };

    memcpy(header.magic, SLM_ZONE_MAGIC, sizeof header.magic);
    if (request->tag != NULL) {
        memcpy(header.tag, request->tag, strlen(request->tag));
    }
    if (slm_header_length(&header) != 0) { /* spare the callback sizes that overflow */
        header.extra_size = extra_size_for(request, request->size);
    }
    return header;
}

/* Leaves the zone mapped only if it succeeds. */
static enum slm_zone_code map_new(const slm_zone_request *request, slm_zone_file *file,
                                  slm_attachment *zone, slm_text *why)
{
    slm_zone_header header = header_for(request);
    size_t length = slm_header_length(&header);
    uintptr_t wanted = (uintptr_t)request->address;
    slm_file_status status;

    if (length == 0) {
        return slm_zone_refuse(why, SLM_ZONE_NO_SPACE, "no space: no process can map %s",
                               slm_size_format(request->size).text);
    }
    enum slm_zone_code code = slm_zone_reserve(file->fd, length, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    if (!slm_io_stat(file->fd, &status)) {
        return slm_zone_failed(why, "examine the file");
    }
    void *base = wanted != 0 ? slm_address_map_at(file->fd, wanted, length, PROT_READ | PROT_WRITE)
                             : slm_address_map_new(file->fd, length, request->name);

    if (base == NULL) {
        return refuse_mapping(wanted, length, why);
    }
    header.address = (uintptr_t)base;
    header.checksum = slm_header_checksum(&header);
    memcpy(base, &header, sizeof header);
    slm_zone_file_describe(file, &header, &status);
    describe(zone, file, true);
    return SLM_ZONE_OK;
}

static enum slm_zone_code fill(const slm_zone_request *request, const slm_attachment *zone,
                               slm_text *why)
{
    slm_pool_format(zone->pool, zone->size, slm_page_shift(), true);
    slm_stamp_whole(zone);
    errno = request->init != NULL ? request->init(zone, request->context) : 0;
    return errno == 0 ? SLM_ZONE_OK : slm_zone_failed(why, "set up its contents");
}

/* Or /proc/PID/maps would show the creator using a deleted file. */
static void remap_by_name(slm_attachment *zone)
{
    int fd = slm_zone_reopen(&zone->identity);

    if (fd >= 0 && slm_raw_mmap(zone->base, zone->length, PROT_READ | PROT_WRITE,
                                MAP_SHARED | MAP_FIXED, fd, 0) != MAP_FAILED) {
        slm_io_close(zone->fd);
        zone->fd = fd;
    } else {
        slm_io_close(fd);
    }
}

/* A zone that only fork can pass on, since it has no name or a mode that shuts out even its owner,
 * is accepted untested: among a process's descendants the pid tells who lives. */
static enum slm_zone_code probe_new(const slm_newfile *pending, slm_attachment *zone, slm_text *why)
{
    slm_zone_identity unpublished = zone->identity;
    slm_text before = *why;

    memcpy(unpublished.path, pending->temporary, sizeof unpublished.path);
    enum slm_zone_code code = slm_pin_probe(zone->fd, &unpublished, why);

    zone->identity.pinned_by_aio = unpublished.pinned_by_aio;
    if (code != SLM_ZONE_OK && (zone->identity.path[0] == '\0' || errno == EACCES)) {
        *why = before;
        return SLM_ZONE_OK;
    }
    return code;
}

static enum slm_zone_code build(const slm_zone_request *request, slm_newfile *pending,
                                slm_zone_file *file, slm_attachment *zone, slm_text *why)
{
    enum slm_zone_code code = map_new(request, file, zone, why);

    if (code != SLM_ZONE_OK) {
        return code;
    }
    code = probe_new(pending, zone, why);
    if (code == SLM_ZONE_OK) {
        code = fill(request, zone, why);
    }
    if (code == SLM_ZONE_OK) {
        code = slm_newfile_publish(pending, why);
    }
    if (code != SLM_ZONE_OK) {
        zone->fd = -1;
        slm_zone_detach(zone);
    } else if (request->name != NULL) {
        remap_by_name(zone);
    }
    return code;
}

static enum slm_zone_code create(const slm_zone_request *request, slm_zone_file *file,
                                 slm_attachment *zone, slm_text *why)
{
    slm_newfile pending;
    enum slm_zone_code code = slm_newfile_begin(&pending, file->identity.path, request->mode, why);

    file->fd = pending.fd;
    if (code == SLM_ZONE_OK) {
        code = build(request, &pending, file, zone, why);
    }
    if (code != SLM_ZONE_OK) {
        slm_zone_file_close(file);
    }
    slm_newfile_end(&pending);
    return code;
}

static enum slm_zone_code open_or_create(const slm_zone_request *request, slm_zone_file *file,
                                         slm_attachment *zone, slm_text *why)
{
    enum slm_zone_code code = SLM_ZONE_EXISTS;

    for (unsigned round = 0; round < MOST_ROUNDS && code == SLM_ZONE_EXISTS; round++) {
        *why = slm_text_in(why->buffer, why->size);
        code = open_existing(request, file, zone, why);
        if (code == SLM_ZONE_NOT_FOUND && request->create && request->size != 0) {
            *why = slm_text_in(why->buffer, why->size);
            code = create(request, file, zone, why);
        }
    }
    return code;
}

static enum slm_zone_code attach(const slm_zone_request *request, slm_attachment *zone,
                                 slm_text *why)
{
    bool anonymous = request->name == NULL && request->create;
    bool must_create = anonymous || (request->create && request->exclusive);
    slm_zone_file file = {.fd = -1};
    enum slm_zone_code code = check_options(request, why);

    if (code == SLM_ZONE_OK && !anonymous) {
        code = slm_zone_locate(request->name, file.identity.path, why);
    }
    if (code == SLM_ZONE_OK && (request->size != 0 || must_create)) {
        code = check_size(request, why);
    }
    if (code != SLM_ZONE_OK) {
        return code;
    }
    return must_create ? create(request, &file, zone, why)
                       : open_or_create(request, &file, zone, why);
}

enum slm_zone_code slm_zone_attach(const slm_zone_request *request, slm_attachment *zone,
                                   slm_text *why)
{
    char buffer[SLM_ZONE_CAUSE_SIZE];
    slm_text cause = slm_text_in(buffer, sizeof buffer);
    int saved = errno;
    enum slm_zone_code code = attach(request, zone, &cause);

    if (code == SLM_ZONE_OK) {
        errno = saved;
    }
    return slm_zone_explain(why, request->name, code, &cause);
}

void slm_zone_detach(slm_attachment *zone)
{
    int saved = errno;

    slm_raw_munmap(zone->base, zone->length);
    slm_io_close(zone->fd);
    zone->fd = -1;
    errno = saved;
}
