#include "zone/refusal.h"

#include "os/libc.h"

#include <errno.h>
#include <string.h>

/* Even with every byte escaped, so much of a name leaves room for the cause. */
#define NAME_SHOWN 72U

static int errno_for(enum slm_zone_code code)
{
    switch (code) {
    case SLM_ZONE_BAD_NAME:
    case SLM_ZONE_BAD_OPTION:
    case SLM_ZONE_TOO_SMALL:
        return EINVAL;
    case SLM_ZONE_NO_SPACE:
        return ENOSPC;
    case SLM_ZONE_NOT_FOUND:
        return ENOENT;
    case SLM_ZONE_EXISTS:
    case SLM_ZONE_OTHER_KIND:
    case SLM_ZONE_OTHER_SIZE:
    case SLM_ZONE_OTHER_TAG:
        return EEXIST;
    case SLM_ZONE_SYMLINK:
        return ELOOP;
    case SLM_ZONE_OTHER_OWNER:
        return EPERM;
    case SLM_ZONE_FOREIGN:
        return EMEDIUMTYPE;
    case SLM_ZONE_TRUNCATED:
    case SLM_ZONE_DAMAGED:
        return EUCLEAN;
    case SLM_ZONE_OTHER_VERSION:
    case SLM_ZONE_OTHER_WORD_SIZE:
    case SLM_ZONE_OTHER_PAGE_SIZE:
        return ENOTSUP;
    case SLM_ZONE_ADDRESS_IN_USE:
        return EADDRINUSE;
    case SLM_ZONE_OK:
    case SLM_ZONE_SYSTEM:
        break;
    }
    return errno;
}

enum slm_zone_code slm_zone_refuse(slm_text *why, enum slm_zone_code code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    slm_text_addv(why, format, arguments);
    va_end(arguments);
    errno = errno_for(code);
    return code;
}

enum slm_zone_code slm_zone_failed(slm_text *why, const char *action)
{
    const char *meaning = slm_error_text(errno);

    return slm_zone_refuse(why,
                           errno == ENOSPC || errno == EDQUOT ? SLM_ZONE_NO_SPACE : SLM_ZONE_SYSTEM,
                           "cannot %s: %s", action, meaning != NULL ? meaning : "unknown error");
}

void slm_zone_introduce(slm_text *why, const char *name)
{
    if (name == NULL) {
        slm_text_add(why, "anonymous zone: ");
        return;
    }
    size_t length = strlen(name);
    size_t shown = slm_min(length, NAME_SHOWN);

    slm_text_add(why, "zone \"%s", shown < length ? "..." : "");
    slm_text_add_escaped(why, name + length - shown, shown);
    slm_text_add(why, "\": ");
}

enum slm_zone_code slm_zone_explain(slm_text *why, const char *name, enum slm_zone_code code,
                                    const slm_text *cause)
{
    if (code != SLM_ZONE_OK) {
        slm_zone_introduce(why, name);
        slm_text_add(why, "%s", cause->buffer);
    }
    return code;
}

slm_text slm_zone_error_begin(slm_zone_error *error)
{
    return error != NULL ? slm_text_in(error->message, sizeof error->message)
                         : slm_text_in(NULL, 0);
}

bool slm_zone_error_end(slm_zone_error *error, enum slm_zone_code code)
{
    if (error != NULL) {
        error->code = code;
    }
    if (error != NULL && code == SLM_ZONE_OK) {
        error->message[0] = '\0';
    }
    return code == SLM_ZONE_OK;
}
