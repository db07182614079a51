#include "run/preload.h"

#include "cli.h"
#include "escape.h"

#include "os/libc.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define LIBRARY           "libslabmalloc.so.1"
#define OWN_PROGRAM       "/proc/self/exe"
#define DEFAULT_PATH      "/bin:/usr/bin"
#define MOST_INTERPRETERS 5U   /* as deep as the kernel follows #! */
#define LONGEST_SHEBANG   256U /* and as far as it reads */

/* The way from the configured bindir to the libdir, so that an installation can be moved. */
static char *installed_beside(const char *own_folder)
{
    static const char bindir[] = INSTALL_BINDIR "/";
    static const char libdir[] = INSTALL_LIBDIR "/";
    char climb[3 * sizeof bindir] = "";
    size_t shared = 0;
    size_t length = 0;

    for (size_t i = 0; bindir[i] != '\0' && bindir[i] == libdir[i]; i++) {
        shared = bindir[i] == '/' ? i + 1 : shared;
    }
    for (size_t i = shared; bindir[i] != '\0'; i++) {
        if (bindir[i] == '/' && i > shared && bindir[i - 1] != '/') {
            memcpy(climb + length, "../", sizeof "../");
            length += strlen("../");
        }
    }
    return cli_format("%s/%s%s", own_folder, climb, libdir + shared);
}

/* Takes `candidate`. Returns its real path if the library is in it. */
static char *folder_with_library(char *candidate)
{
    char *library = cli_format("%s/" LIBRARY, candidate);
    char *folder = access(library, R_OK) == 0 ? realpath(candidate, NULL) : NULL;

    free(library);
    free(candidate);
    return folder;
}

static char *find_library_folder(void)
{
    char *own = realpath(OWN_PROGRAM, NULL);
    char *slash = own != NULL ? strrchr(own, '/') : NULL;
    char *folder = NULL;

    if (slash != NULL) {
        *slash = '\0';
        folder = folder_with_library(cli_format("%s/.libs", own));
        folder = folder != NULL ? folder : folder_with_library(installed_beside(own));
    }
    free(own);
    return folder != NULL ? folder : folder_with_library(cli_format(INSTALL_LIBDIR));
}

static void put_first(const char *variable, const char *item)
{
    const char *old = getenv(variable);
    size_t length = strlen(item);

    if (old == NULL || *old == '\0') {
        setenv(variable, item, 1);
    } else if (strncmp(old, item, length) != 0 || (old[length] != '\0' && old[length] != ':')) {
        char *list = cli_format("%s:%s", item, old);

        setenv(variable, list, 1);
        free(list);
    }
}

bool preload_arrange(void)
{
    char *folder = find_library_folder();
    bool usable = folder != NULL && strchr(folder, ':') == NULL;

    if (folder == NULL) {
        cli_say("cannot find " LIBRARY " beside this command or in " INSTALL_LIBDIR);
    } else if (!usable) {
        cli_say("cannot preload from %s: the loader takes its colon for a separator",
                quoted(folder).text);
    } else if (strchr(folder, ' ') != NULL) {
        /* The loader splits LD_PRELOAD at spaces too, but not its search path. */
        put_first("LD_LIBRARY_PATH", folder);
        put_first("LD_PRELOAD", LIBRARY);
    } else {
        char *library = cli_format("%s/" LIBRARY, folder);

        put_first("LD_PRELOAD", library);
        free(library);
    }
    free(folder);
    return usable;
}

static char *search_path(const char *command)
{
    const char *folders = getenv("PATH");
    struct stat file;

    if (strchr(command, '/') != NULL) {
        return cli_format("%s", command);
    }
    for (folders = folders != NULL ? folders : DEFAULT_PATH;; folders++) {
        int length = (int)strcspn(folders, ":");
        char *path = cli_format("%.*s%s%s", length, folders, length > 0 ? "/" : "", command);

        if (stat(path, &file) == 0 && S_ISREG(file.st_mode) && access(path, X_OK) == 0) {
            return path;
        }
        free(path);
        folders += length;
        if (*folders == '\0') {
            return NULL;
        }
    }
}

static bool read_elf_header(int fd, ElfW(Ehdr) * header)
{
    return pread(fd, header, sizeof *header, 0) == (ssize_t)sizeof *header &&
           memcmp(header->e_ident, ELFMAG, SELFMAG) == 0;
}

static bool is_for_this_machine(const ElfW(Ehdr) * header)
{
    int fd = open(OWN_PROGRAM, O_RDONLY | O_CLOEXEC);
    ElfW(Ehdr) own;
    bool known = fd >= 0 && read_elf_header(fd, &own);

    if (fd >= 0) {
        close(fd);
    }
    return !known || (own.e_ident[EI_CLASS] == header->e_ident[EI_CLASS] &&
                      own.e_machine == header->e_machine);
}

static const char *obstacle_in_loader_name(int fd, const ElfW(Phdr) * segment)
{
    char name[PATH_MAX] = "";

    if (pread(fd, name, slm_min(segment->p_filesz, sizeof name - 1), (off_t)segment->p_offset) <=
            0 ||
        (strstr(name, "ld-musl") == NULL) == SLM_GLIBC) {
        return NULL;
    }
    return SLM_GLIBC
               ? "is built for musl, so it needs a slabmalloc that is built for musl too"
               : "is not built for musl, and this slabmalloc is; it needs one built for glibc";
}

static const char *obstacle_in_loader(int fd, const ElfW(Ehdr) * header)
{
    ElfW(Phdr) segment;

    for (size_t i = 0; i < header->e_phnum; i++) {
        off_t offset = (off_t)(header->e_phoff + i * sizeof segment);

        if (pread(fd, &segment, sizeof segment, offset) != (ssize_t)sizeof segment) {
            return NULL; /* a file that is cut short is for exec to refuse */
        }
        if (segment.p_type == PT_INTERP) {
            return obstacle_in_loader_name(fd, &segment);
        }
    }
    return "is statically linked, so the preload cannot apply to it; link it with -lslabmalloc "
           "instead";
}

static const char *obstacle_in_contents(int fd)
{
    ElfW(Ehdr) header;

    if (!read_elf_header(fd, &header)) {
        return NULL;
    }
    if (!is_for_this_machine(&header)) {
        return "is built for another architecture, so the preload cannot apply to it";
    }
    return obstacle_in_loader(fd, &header);
}

static const char *obstacle_in_privileges(const char *path, mode_t mode)
{
    if ((mode & S_ISUID) != 0) {
        return "is setuid, so the preload does not apply when it changes user";
    }
    if ((mode & (S_ISGID | S_IXGRP)) == (S_ISGID | S_IXGRP)) {
        return "is setgid, so the preload does not apply when it changes group";
    }
    if (getxattr(path, "security.capability", NULL, 0) > 0) {
        return "has file capabilities, so the preload does not apply when it gains them";
    }
    return NULL;
}

static char *interpreter_of(int fd)
{
    char line[LONGEST_SHEBANG + 1] = "";

    if (pread(fd, line, LONGEST_SHEBANG, 0) < 2 || strncmp(line, "#!", 2) != 0) {
        return NULL;
    }
    const char *name = line + 2 + strspn(line + 2, " \t");

    return cli_format("%.*s", (int)strcspn(name, " \t\n"), name);
}

/* Returns the interpreter if `path` is a script. */
static char *warn_about(const char *path)
{
    struct stat file;

    if (stat(path, &file) != 0 || !S_ISREG(file.st_mode)) {
        return NULL;
    }
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    char *interpreter = fd >= 0 ? interpreter_of(fd) : NULL;
    const char *obstacle = fd >= 0 ? obstacle_in_contents(fd) : NULL;

    if (obstacle == NULL && interpreter == NULL) {
        obstacle = obstacle_in_privileges(path, file.st_mode);
    }
    if (obstacle != NULL) {
        cli_say("warning: %s %s", quoted(path).text, obstacle);
    }
    if (fd >= 0) {
        close(fd);
    }
    return interpreter;
}

void preload_warn(const char *command)
{
    char *path = search_path(command);

    for (unsigned depth = 0; path != NULL && depth < MOST_INTERPRETERS; depth++) {
        char *interpreter = warn_about(path);

        free(path);
        path = interpreter;
    }
    free(path);
}
