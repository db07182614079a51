#include "rival.h"

#include "os/text.h"

#include <string.h>

#define LONGEST_ECHO 64U

void slm_rival_warn(const char *program)
{
    char name[4 * LONGEST_ECHO + 1];
    slm_text shown = slm_text_in(name, sizeof name);
    const char *slash = strrchr(program, '/');

    program = slash != NULL ? slash + 1 : program;
    slm_text_add_escaped(&shown, program, slm_min(strlen(program), LONGEST_ECHO));
    slm_say("warning: \"%s\" defines malloc itself, so its memory lies outside the arena and its "
            "limit, unless it passes the calls on",
            name);
}
