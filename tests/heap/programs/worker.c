/* worker [ACTION...]: a small program for trying the variables on.
 *
 *   keep SIZE COUNT   allocates and keeps; prints how many blocks it got
 *   scribble          writes to a freed block, prints where, and leaves it at that
 *   close             closes stderr, as coreutils do at exit
 *   cd FOLDER
 *   fork              the child exits through exit()
 *   exec PROGRAM...   */
#include "support/expect.h"

#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

static char *volatile kept;

static void keep(size_t size, size_t count)
{
    size_t got = 0;

    while (got < count && (kept = malloc(size)) != NULL) {
        got++;
    }
    printf("%zu\n", got);
}

static void scribble(void)
{
    kept = malloc(100000);
    free(kept);
    kept[10] = 1; /* NOLINT(clang-analyzer-unix.Malloc) */
    printf("%p", (void *)(kept + 10));
}

/* Returns the words that are left. */
static char **act(char **words)
{
    const char *action = *words++;

    if (strcmp(action, "keep") == 0) {
        keep(strtoul(words[0], NULL, 10), strtoul(words[1], NULL, 10));
        words += 2;
    } else if (strcmp(action, "scribble") == 0) {
        scribble();
    } else if (strcmp(action, "close") == 0) {
        EXPECT(fclose(stderr) == 0);
    } else if (strcmp(action, "cd") == 0) {
        EXPECT(chdir(*words++) == 0);
    } else if (strcmp(action, "fork") == 0) {
        if (fork() == 0) {
            exit(0);
        }
        EXPECT(wait(NULL) > 0);
    } else {
        EXPECT(strcmp(action, "exec") == 0 && execvp(words[0], words) == 0);
    }
    return words;
}

int main(int count, char **words)
{
    EXPECT(count > 0 && setvbuf(stdout, NULL, _IONBF, 0) == 0);
    for (words++; *words != NULL;) {
        words = act(words);
    }
    return 0;
}
