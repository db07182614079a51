#include "os/text.h"

#include <criterion/criterion.h>
#include <errno.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

static char buffer[128];

static const char *through(void (*add)(slm_text *, const char *, size_t), const char *bytes)
{
    slm_text text = slm_text_in(buffer, sizeof buffer);

    add(&text, bytes, strlen(bytes));
    return buffer;
}

Test(text, is_cut_short_in_a_full_buffer)
{
    slm_text text = slm_text_in(memset(buffer, '#', sizeof buffer), 8);
    slm_text dropped = slm_text_in(NULL, 0);

    slm_text_add(&text, "%s=%d", "a", 12);
    cr_assert_str_eq(buffer, "a=12");
    slm_text_add(&text, "%zu", (size_t)3456789);
    cr_assert(strcmp(buffer, "a=12345") == 0 && text.length == 7 && buffer[8] == '#');
    slm_text_add(&dropped, "nothing");
    cr_assert_eq(dropped.length, 0);
}

Test(text, reaches_a_descriptor_whole_through_a_small_buffer)
{
    char small[4];
    int ends[2];

    cr_assert_eq(pipe(ends), 0);
    slm_text text = slm_text_to(ends[1], small, sizeof small);

    slm_text_add(&text, "more than %d bytes", 4);
    slm_text_flush(&text);
    cr_assert_eq(read(ends[0], buffer, sizeof buffer), 17);
    cr_assert_str_eq(buffer, "more than 4 bytes");
}

Test(text, a_failed_write_keeps_errno)
{
    slm_text text = slm_text_to(9999, buffer, 4);

    errno = EDOM;
    slm_text_add(&text, "to nowhere");
    slm_text_flush(&text);
    cr_assert(errno == EDOM && text.length == 0);
}

Test(text, a_message_is_one_line_in_one_write)
{
    int saved = dup(STDERR_FILENO);
    int ends[2];

    cr_assert_eq(socketpair(AF_UNIX, SOCK_DGRAM, 0, ends), 0);
    cr_assert_eq(dup2(ends[1], STDERR_FILENO), STDERR_FILENO);
    slm_say("%s %d", "hello", 7);
    cr_assert_eq(dup2(saved, STDERR_FILENO), STDERR_FILENO);
    cr_assert_gt(read(ends[0], buffer, sizeof buffer), 0);
    cr_assert_str_eq(buffer, "slabmalloc: hello 7\n");
}

Test(text, escaped_bytes_cannot_steer_a_terminal)
{
    cr_assert_str_eq(through(slm_text_add_escaped, "a %s\\\n\033[2J\x7f\x9b"),
                     "a %s\\\\\\x0a\\x1b[2J\\x7f\\x9b");
}

Test(text, any_bytes_make_a_json_string)
{
    cr_assert_str_eq(through(slm_text_add_json, ""), "\"\"");
    cr_assert_str_eq(through(slm_text_add_json, "\"\\\n"), "\"\\\"\\\\\\u000a\"");
    cr_assert_str_eq(through(slm_text_add_json, "\xc3\xa9\xf0\x9f\x99\x82"),
                     "\"\xc3\xa9\xf0\x9f\x99\x82\"");
    cr_assert_str_eq(through(slm_text_add_json, "\xff\xc2\x9b\xc2"), "\"\\u00ff\\u009b\\u00c2\"");
}

Test(text, only_well_formed_utf8_has_a_length)
{
    static const char *const good[] = {"a", "\xc2\x80", "\xef\xbf\xbf", "\xf4\x8f\xbf\xbf"};
    static const char *const bad[] = {"\x80",         "\xc0\xaf",         "\xc3(",
                                      "\xe0\x9f\xbf", "\xed\xa0\x80",     "\xe2\x82",
                                      "\xf8\x88\x80", "\xf4\x90\x80\x80", "\xf0\x8f\xbf\xbf"};

    for (size_t i = 0; i < SLM_COUNT(good); i++) {
        cr_assert_eq(slm_utf8_length(good[i], i + 1), i + 1);
    }
    for (size_t i = 0; i < SLM_COUNT(bad); i++) {
        cr_assert_eq(slm_utf8_length(bad[i], strlen(bad[i])), 0);
    }
}
