#include "dict/copies.h"

#include "cli.h"
#include "escape.h"
#include "os/libc.h"
#include "zone/file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static int fail(const char *verb, const char *path, const char *cause)
{
    return cli_fail("%s %s: %s", verb, quoted(path).text, cause);
}

static const char *cause_of(slm_dict_status status)
{
    return status == SLM_DICT_FILE_ERROR ? strerror(errno) : slm_dict_strerror(status);
}

static bool is_zone(const char *path)
{
    slm_text quiet = slm_text_in(NULL, 0);
    char *full = realpath(path, NULL);
    slm_zone_file file;
    bool opened = full != NULL && slm_zone_file_open(full, &file, &quiet) == SLM_ZONE_OK;

    if (opened) {
        slm_zone_file_close(&file);
    }
    free(full);
    return opened;
}

static int save_to_stream(slm_dict *dict, const char *path, int fd)
{
    if (isatty(fd)) {
        return fail("save", path, "a copy is binary, and this is a terminal");
    }
    slm_dict_status status = slm_dict_save(dict, fd);

    return status == SLM_DICT_OK ? EXIT_OK : fail("save", path, cause_of(status));
}

/* By way of a new file, so that a failure or a power cut leaves the earlier copy whole. */
static int save_to_file(slm_dict *dict, const char *path, mode_t mode)
{
    char *resolved = realpath(path, NULL);
    const char *target = resolved != NULL ? resolved : path;
    char *temporary = cli_format("%s.XXXXXX", target);
    int fd = mkostemp(temporary, O_CLOEXEC);
    int code = fd >= 0 ? save_to_stream(dict, path, fd) : fail("save", path, strerror(errno));

    if (code == EXIT_OK &&
        (fchmod(fd, mode) != 0 || fsync(fd) != 0 || rename(temporary, target) != 0)) {
        code = fail("save", path, strerror(errno));
    }
    if (fd >= 0) {
        close(fd);
    }
    if (fd >= 0 && code != EXIT_OK) {
        unlink(temporary);
    }
    free(temporary);
    free(resolved);
    return code;
}

int copy_save(slm_dict *dict, const char *path)
{
    struct stat old;

    if (strcmp(path, "-") == 0) {
        return save_to_stream(dict, path, STDOUT_FILENO);
    }
    if (stat(path, &old) != 0) {
        return save_to_file(dict, path, S_IRUSR | S_IWUSR);
    }
    if (S_ISREG(old.st_mode)) {
        return is_zone(path) ? fail("save", path, "it is a zone, which the copy would replace")
                             : save_to_file(dict, path, old.st_mode & ACCESSPERMS);
    }
    int fd = open(path, O_WRONLY | O_CLOEXEC);

    if (fd < 0) {
        return fail("save", path, strerror(errno));
    }
    int code = save_to_stream(dict, path, fd);

    close(fd);
    return code;
}

static int report_load(const char *path, const slm_dict_loaded *counts)
{
    printf("%" PRIu64 "\n", counts->stored);
    if (counts->forcible) {
        cli_say("the dictionary became full, so the least recently used entries were evicted");
    }
    if (counts->refused == 0) {
        return EXIT_OK;
    }
    return cli_fail("load %s: left out as too large for this dictionary: %" PRIu64
                    " of its entries",
                    quoted(path).text, counts->refused);
}

int copy_load(slm_dict *dict, const char *path)
{
    bool is_stdin = strcmp(path, "-") == 0;
    int fd = is_stdin ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC);
    char why[CLI_REASON_SIZE];
    slm_dict_loaded counts;

    if (fd < 0) {
        return fail("load", path, strerror(errno));
    }
    slm_dict_status status = slm_dict_load(dict, fd, &counts, why, sizeof why);
    const char *cause = status == SLM_DICT_BAD_COPY ? why : cause_of(status);

    close(fd);
    if (status == SLM_DICT_BAD_COPY && !is_stdin && is_zone(path)) {
        cause = "it is a zone, not a saved copy; run save on it first";
    }
    return status == SLM_DICT_OK ? report_load(path, &counts) : fail("load", path, cause);
}
