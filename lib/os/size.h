/* Sizes as people type and read them. All units are binary, as in nginx. */
#ifndef SLM_OS_SIZE_H
#define SLM_OS_SIZE_H

#include "os/compiler.h"

/* Reads "64m", "64 MiB", "1.5g" or plain bytes. Returns NULL, or why the text is no size. */
const char *slm_size_parse(const char *text, size_t *size);
/* The same for a size that limits memory, which may also be "75%": of the control group's limit or
 * the machine's memory, whichever is less, in whole pages. */
const char *slm_limit_parse(const char *text, size_t *size);
/* With `whole` in place of that memory. */
const char *slm_percentage_parse(const char *text, uint64_t whole, size_t *size);

/* Blanks include a Windows line end and byte-order mark, and the no-break spaces that come with
 * pasted text. */
const char *slm_skip_blanks(const char *at);

typedef struct slm_size_text {
    char text[16];
} slm_size_text;

/* "512 B", "12 KiB", "1.5 GiB": rounded to a tenth of the unit. */
slm_size_text slm_size_format(uint64_t size);

#endif
