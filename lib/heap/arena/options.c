#include "heap/arena/options.h"

#include "os/size.h"
#include "os/system.h"
#include "profile/format.h"

#include <string.h>

#define PREFIX        "SLABMALLOC_"
#define PREFIX_LENGTH (sizeof PREFIX - 1)
#define LONGEST_ECHO  64U

static bool starts_with(const char *text, const char *start)
{
    return slm_after(text, start) != NULL;
}

/* `words` is a list such as "on yes". Case and blanks around the value do not count. */
static bool is_one_of(const char *value, const char *words)
{
    value += strspn(value, " \t");
    size_t length = strcspn(value, " \t\r\n");

    if (value[length + strspn(value + length, " \t\r\n")] != '\0') {
        return false;
    }
    for (; *words != '\0'; words += strspn(words, " ")) {
        size_t same = 0;

        while (same < length && value[same] > ' ' && (value[same] | 0x20) == words[same]) {
            same++;
        }
        if (same == length && strcspn(words, " ") == length) {
            return true;
        }
        words += strcspn(words, " ");
    }
    return false;
}

#define ON  "1 on yes true"
#define OFF "0 off no false"

/* Each reader returns NULL, or what is wrong with the value. */

static const char *read_choice(const char *value, const char *set, const char *clear, bool *choice,
                               const char *complaint)
{
    *choice = is_one_of(value, set);
    return *choice || is_one_of(value, clear) ? NULL : complaint;
}

static const char *read_size(slm_options *options, const char *value)
{
    const char *fault = slm_limit_parse(value, &options->size);

    if (fault == NULL && options->size < 2 * slm_page_size()) {
        return slm_page_size() == 4096 ? "it is below the minimum of 8 KiB"
                                       : "it is below the minimum of two pages";
    }
    return fault;
}

static const char *read_shared(slm_options *options, const char *value)
{
    options->shared = value;
    return NULL;
}

static const char *read_budget(slm_options *options, const char *value)
{
    options->budget = value;
    return NULL;
}

static const char *read_prefault(slm_options *options, const char *value)
{
    options->prefault = is_one_of(value, "lock")        ? SLM_PREFAULT_LOCK
                        : is_one_of(value, ON " touch") ? SLM_PREFAULT_TOUCH
                                                        : SLM_PREFAULT_OFF;
    return options->prefault != SLM_PREFAULT_OFF || is_one_of(value, OFF)
               ? NULL
               : "it is not 0, 1 or lock";
}

const char *slm_options_read_classes(slm_options *options, const char *value)
{
    bool fine = false;
    const char *fault = read_choice(value, "fine", "nginx", &fine, "it is not nginx or fine");

    options->classes = fine ? SLM_CLASSES_FINE : SLM_CLASSES_NGINX;
    return fault;
}

static const char *read_stats(slm_options *options, const char *value)
{
    size_t length = strlen(value);
    bool json = is_one_of(value, "json");

    if (starts_with(value, "gauge:")) {
        options->gauge_path = value + strlen("gauge:");
        return NULL;
    }
    if (json || is_one_of(value, ON " text stderr " OFF)) {
        options->report_path = NULL;
    } else if (starts_with(value, "json:") || starts_with(value, "text:")) {
        options->report_path = value + 5;
        json = value[0] == 'j';
    } else if (strpbrk(value, "/.") != NULL) {
        options->report_path = value;
        json = length > 5 && strcmp(value + length - 5, ".json") == 0;
    } else {
        return "it is not 0, 1, text, json or a path such as ./heap.txt";
    }
    options->report = is_one_of(value, OFF) ? SLM_REPORT_NONE
                      : json                ? SLM_REPORT_JSON
                                            : SLM_REPORT_TEXT;
    if (options->report_path != NULL && (options->report_path[0] == '\0' || length >= PATH_MAX)) {
        return "its path is empty or too long";
    }
    return NULL;
}

static const char *read_check(slm_options *options, const char *value)
{
    return read_choice(value, ON, OFF, &options->check, "it is not 0 or 1");
}

static const char *read_misuse(slm_options *options, const char *value)
{
    return read_choice(value, "log", "abort", &options->log_misuse, "it is not abort or log");
}

static const char *read_full(slm_options *options, const char *value)
{
    return read_choice(value, "abort", "null", &options->abort_when_full,
                       "it is not null or abort");
}

static const char *read_huge_pages(slm_options *options, const char *value)
{
    options->huge_pages = is_one_of(value, "always")       ? SLM_HUGE_ALWAYS
                          : is_one_of(value, OFF " never") ? SLM_HUGE_NEVER
                                                           : SLM_HUGE_WHERE_DENSE;
    return options->huge_pages != SLM_HUGE_WHERE_DENSE || is_one_of(value, ON " auto")
               ? NULL
               : "it is not 0, 1 or always";
}

static const char *read_background(slm_options *options, const char *value)
{
    return read_choice(value, ON, OFF, &options->background, "it is not 0 or 1");
}

static const char *read_inherit(slm_options *options, const char *value)
{
    return read_choice(value, OFF, ON, &options->no_inherit, "it is not 0 or 1");
}

/* `slabmalloc run --profile` adds a colon and its file. */
static const char *read_profile(slm_options *options, const char *value)
{
    static const char complaint[] =
        "it is not 0, 1 or an interval from 16 bytes to 1g, such as 128k";
    size_t length = strcspn(value, ":");
    char interval[64] = {0};

    if (length >= sizeof interval) {
        return complaint;
    }
    memcpy(interval, value, length);
    options->profile_path = value[length] == ':' ? value + length + 1 : NULL;
    if (is_one_of(interval, ON " " OFF)) {
        options->profile_interval = is_one_of(interval, ON) ? SLM_PROFILE_INTERVAL : 0;
        return NULL;
    }
    return slm_size_parse(interval, &options->profile_interval) == NULL &&
                   options->profile_interval >= SLM_LEAST_INTERVAL &&
                   options->profile_interval <= SLM_MOST_INTERVAL
               ? NULL
               : complaint;
}

static const struct variable {
    char name[16];
    const char *(*read)(slm_options *options, const char *value);
} variables[] = {
    {"SIZE", read_size},
    {"SHARED", read_shared},
    {"PREFAULT", read_prefault},
    {"STATS", read_stats},
    {"CHECK", read_check},
    {"MISUSE", read_misuse},
    {"FULL", read_full},
    {"HUGEPAGES", read_huge_pages},
    {"INHERIT", read_inherit},
    {"PROFILE", read_profile},
    {"CLASSES", slm_options_read_classes},
    {"BACKGROUND", read_background},
    {"BUDGET", read_budget},
};

static void warn_unknown(const char *entry, size_t name_length, void (*warn)(const char *line))
{
    char buffer[448];
    slm_text line = slm_text_in(buffer, sizeof buffer);

    slm_text_add(&line, "warning: unknown variable ");
    slm_text_add_escaped(&line, entry, slm_min(name_length, LONGEST_ECHO));
    slm_text_add(&line, " is ignored; the names end in");
    for (size_t i = 0; i < SLM_COUNT(variables); i++) {
        slm_text_add(&line, " %s", variables[i].name);
    }
    warn(buffer);
}

static bool read_entry(slm_options *options, const char *entry, slm_text *error,
                       void (*warn)(const char *line))
{
    for (size_t i = 0; i < SLM_COUNT(variables); i++) {
        const char *value = slm_after(entry + PREFIX_LENGTH, variables[i].name);

        if (value == NULL || (*value != '=' && *value != '\0')) {
            continue;
        }
        value += *value == '=';
        /* An empty value means unset, except that an empty size must not lift the limit. */
        bool unset = *value == '\0' && variables[i].read != read_size;
        const char *fault = unset ? NULL : variables[i].read(options, value);

        if (fault != NULL) {
            slm_text_add(error, PREFIX "%s=\"", variables[i].name);
            slm_text_add_escaped(error, value, slm_min(strlen(value), LONGEST_ECHO));
            slm_text_add(error, "\": %s", fault);
        }
        return fault == NULL;
    }
    warn_unknown(entry, strcspn(entry, "="), warn);
    return true;
}

bool slm_options_read(slm_options *options, char *const *environment, slm_text *error,
                      void (*warn)(const char *line))
{
    *options = (slm_options){0};
    for (; *environment != NULL; environment++) {
        if (starts_with(*environment, PREFIX) && !read_entry(options, *environment, error, warn)) {
            return false;
        }
    }
    if (options->prefault != SLM_PREFAULT_OFF && options->size == 0 && options->shared == NULL) {
        slm_text_add(error, PREFIX "PREFAULT commits the whole arena, so it needs " PREFIX "SIZE");
        return false;
    }
    return true;
}

/* Returns whether any library is left in the list. */
static bool drop_own_library(char *list)
{
    char *out = list;

    for (char *at = list + strspn(list, ": "); *at != '\0'; at += strspn(at, ": ")) {
        size_t length = strcspn(at, ": ");
        const char *slash = memrchr(at, '/', length);

        if (!starts_with(slash != NULL ? slash + 1 : at, "libslabmalloc.so")) {
            if (out > list) {
                *out++ = ':';
            }
            memmove(out, at, length);
            out += length;
        }
        at += length;
    }
    *out = '\0';
    return out > list;
}

void slm_options_withdraw(char **environment)
{
    static const char preload[] = "LD_PRELOAD=";
    char **out = environment;

    for (; *environment != NULL; environment++) {
        char *entry = *environment;

        if (starts_with(entry, preload) ? drop_own_library(entry + sizeof preload - 1)
                                        : !starts_with(entry, PREFIX)) {
            *out++ = entry;
        }
    }
    while (out < environment) {
        *out++ = NULL;
    }
}
