/* The SLABMALLOC_ variables. slabmalloc(7) describes them. */
#ifndef SLM_HEAP_ARENA_OPTIONS_H
#define SLM_HEAP_ARENA_OPTIONS_H

#include "os/text.h"

#include <limits.h>

enum slm_prefault { SLM_PREFAULT_OFF, SLM_PREFAULT_TOUCH, SLM_PREFAULT_LOCK };
enum slm_class_set { SLM_CLASSES_UNSET, SLM_CLASSES_NGINX, SLM_CLASSES_FINE };
enum slm_huge_pages { SLM_HUGE_WHERE_DENSE, SLM_HUGE_NEVER, SLM_HUGE_ALWAYS };
enum slm_report_format { SLM_REPORT_NONE, SLM_REPORT_TEXT, SLM_REPORT_JSON };

/* All zero means the defaults. The strings point into the environment. */
typedef struct slm_options {
    size_t size;
    const char *shared;
    const char *budget;
    enum slm_class_set classes;
    enum slm_prefault prefault;
    enum slm_report_format report;
    const char *report_path;  /* NULL for stderr */
    const char *gauge_path;   /* see gauge.h */
    size_t profile_interval;  /* 0 for no profile */
    const char *profile_path; /* see profile/tree.h */
    bool check;
    bool log_misuse;
    bool abort_when_full;
    enum slm_huge_pages huge_pages;
    bool background;
    bool no_inherit;
} slm_options;

/* Reads an environment. Returns false with one line in `error` that names the variable. An unknown
 * name is no error: `warn` gets a line about it. */
bool slm_options_read(slm_options *options, char *const *environment, slm_text *error,
                      void (*warn)(const char *line));

/* Reads a value of SLABMALLOC_CLASSES. Returns NULL, or what is wrong with it. */
const char *slm_options_read_classes(slm_options *options, const char *value);

/* Takes our variables, and this library's entry in LD_PRELOAD, out of an environment. */
void slm_options_withdraw(char **environment);

#endif
