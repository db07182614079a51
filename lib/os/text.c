#include "os/text.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

slm_text slm_text_to(int fd, char *buffer, size_t size)
{
    if (size > 0) {
        buffer[0] = '\0';
    }
    return (slm_text){.buffer = buffer, .size = size, .length = 0, .fd = fd};
}

slm_text slm_text_in(char *buffer, size_t size)
{
    return slm_text_to(-1, buffer, buffer != NULL ? size : 0);
}

void slm_text_flush(slm_text *text)
{
    int saved = errno;

    if (text->fd < 0 || text->length == 0) {
        return;
    }
    for (size_t done = 0; done < text->length;) {
        long wrote = syscall(SYS_write, text->fd, text->buffer + done, text->length - done);

        if (wrote > 0) {
            done += (size_t)wrote;
        } else if (wrote == 0 || errno != EINTR) {
            break;
        }
    }
    text->length = 0;
    text->buffer[0] = '\0';
    errno = saved;
}

static void add_bytes(slm_text *text, const char *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (text->length + 1 >= text->size) {
            slm_text_flush(text);
        }
        if (text->length + 1 >= text->size) {
            return;
        }
        text->buffer[text->length++] = bytes[i];
        text->buffer[text->length] = '\0';
    }
}

void slm_text_addv(slm_text *text, const char *format, va_list arguments)
{
    int saved = errno;
    char piece[512];

    if (vsnprintf(piece, sizeof piece, format, arguments) > 0) {
        add_bytes(text, piece, strlen(piece));
    }
    errno = saved;
}

void slm_text_add(slm_text *text, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    slm_text_addv(text, format, arguments);
    va_end(arguments);
}

void slm_text_add_escaped(slm_text *text, const char *bytes, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        unsigned char byte = (unsigned char)bytes[i];

        if (byte == '\\') {
            add_bytes(text, "\\\\", 2);
        } else if (byte < 0x20 || byte > 0x7e) {
            slm_text_add(text, "\\x%02x", byte);
        } else {
            add_bytes(text, bytes + i, 1);
        }
    }
}

size_t slm_utf8_length(const char *bytes, size_t length)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    unsigned char lead = (unsigned char)bytes[0];
    size_t need = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    uint32_t point = lead & (0x7fU >> need);

    if (lead < 0x80) {
        return 1;
    }
    if (lead < 0xc0 || lead > 0xf4 || need > length) {
        return 0;
    }
    for (size_t i = 1; i < need; i++) {
        if (((unsigned char)bytes[i] & 0xc0) != 0x80) {
            return 0;
        }
        point = point << 6 | ((unsigned char)bytes[i] & 0x3fU);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;

    return point < smallest[need] || point > 0x10ffff || surrogate ? 0 : need;
}

void slm_text_add_json(slm_text *text, const char *bytes, size_t length)
{
    add_bytes(text, "\"", 1);
    for (size_t i = 0; i < length;) {
        unsigned char byte = (unsigned char)bytes[i];
        size_t width = slm_utf8_length(bytes + i, length - i);

        if (byte == '"' || byte == '\\') {
            slm_text_add(text, "\\%c", byte);
        } else if (width == 0 || byte < 0x20 || byte == 0x7f) {
            slm_text_add(text, "\\u%04x", byte);
        } else if (byte == 0xc2 && (unsigned char)bytes[i + 1] < 0xa0) {
            slm_text_add(text, "\\u%04x", (unsigned char)bytes[i + 1]); /* a C1 control */
        } else {
            add_bytes(text, bytes + i, width);
        }
        i += slm_max(width, 1);
    }
    add_bytes(text, "\"", 1);
}

void slm_say(const char *format, ...)
{
    char buffer[544];
    slm_text line = slm_text_to(STDERR_FILENO, buffer, sizeof buffer);
    va_list arguments;

    slm_text_add(&line, "slabmalloc: ");
    va_start(arguments, format);
    slm_text_addv(&line, format, arguments);
    va_end(arguments);
    add_bytes(&line, "\n", 1);
    slm_text_flush(&line);
}
