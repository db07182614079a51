/* Text that never allocates: built in the caller's buffer, and cut short or written out when
 * that fills. Nothing here changes errno or is a cancellation point. */
#ifndef SLM_OS_TEXT_H
#define SLM_OS_TEXT_H

#include "os/compiler.h"

#include <stdarg.h>

typedef struct slm_text {
    char *buffer; /* always ends in NUL */
    size_t size;
    size_t length;
    int fd; /* where a full buffer goes, or -1 to cut the text short */
} slm_text;

/* `size` may be 0, and then `buffer` NULL: the text is dropped. */
slm_text slm_text_in(char *buffer, size_t size);
slm_text slm_text_to(int fd, char *buffer, size_t size);

/* printf's integer, pointer, character and string conversions; one piece is at most 511 bytes. */
void slm_text_add(slm_text *text, const char *format, ...) SLM_PRINTF(2);
void slm_text_addv(slm_text *text, const char *format, va_list arguments)
    __attribute__((format(printf, 2, 0)));
/* Somebody else's bytes, safe for a terminal and on one line: all but printable ASCII as \xNN. */
void slm_text_add_escaped(slm_text *text, const char *bytes, size_t length);
/* The same as a JSON string, with its quotes. Bytes that are not UTF-8 become \u00NN. */
void slm_text_add_json(slm_text *text, const char *bytes, size_t length);
void slm_text_flush(slm_text *text);

/* One line on stderr, in one write, behind "slabmalloc: ". */
void slm_say(const char *format, ...) SLM_PRINTF(1);

/* The length of the well-formed UTF-8 character at `bytes`, or 0. `length` is at least 1. */
size_t slm_utf8_length(const char *bytes, size_t length);

/* What follows `start` in `text`, or NULL if the text starts otherwise. Start-up uses it in place
 * of libc's string functions, each of which would page in 64 KiB of libc. */
SLM_INLINE const char *slm_after(const char *text, const char *start)
{
    while (*start != '\0' && *text == *start) {
        text++;
        start++;
    }
    return *start == '\0' ? text : NULL;
}

#endif
