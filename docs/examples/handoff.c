/* Hands a malloc'd list to another process without copying it: only its address is sent.
 *
 *     cc -o handoff handoff.c
 *     export SLABMALLOC_SHARED=handoff SLABMALLOC_SIZE=16m LD_PRELOAD=libslabmalloc.so
 *     ./handoff one two three
 *
 * The receiver is started with exec, so it joins the arena. A child that only forked would have a
 * private copy of the list. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE /* for environ */
#endif

#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

struct word {
    struct word *next;
    char *text;
};

/* The sender reads `letters` afterwards, so the receiver frees everything but this. */
struct parcel {
    struct word *words;
    size_t letters;
};

static void *must(void *block)
{
    if (block == NULL) {
        perror("handoff");
        exit(1);
    }
    return block;
}

static int receive(const char *address)
{
    void *pointer = NULL;

    if (sscanf(address, "%p", &pointer) != 1) {
        return 1;
    }
    struct parcel *parcel = pointer;

    while (parcel->words != NULL) {
        struct word *word = parcel->words;

        printf("received %s\n", word->text);
        parcel->letters += strlen(word->text);
        parcel->words = word->next;
        free(word->text);
        free(word);
    }
    return 0;
}

/* A block lives only as long as the process that allocated it, so the sender waits. */
static int send_and_wait(struct parcel *parcel)
{
    char name[] = "handoff";
    char option[] = "--receive";
    char address[32];
    char *arguments[] = {name, option, address, NULL};
    pid_t receiver = 0;
    int status = 0;

    snprintf(address, sizeof address, "%p", (void *)parcel);
    if (posix_spawn(&receiver, "/proc/self/exe", NULL, NULL, arguments, environ) != 0 ||
        waitpid(receiver, &status, 0) != receiver || status != 0) {
        fputs("handoff: the receiver failed; is libslabmalloc.so preloaded?\n", stderr);
        return 1;
    }
    printf("the receiver counted %zu letters\n", parcel->letters);
    return 0;
}

int main(int argc, char **argv)
{
    if (getenv("SLABMALLOC_SHARED") == NULL) {
        fputs("handoff: set SLABMALLOC_SHARED to the name of an arena\n", stderr);
        return 1;
    }
    if (argc == 3 && strcmp(argv[1], "--receive") == 0) {
        return receive(argv[2]);
    }
    struct parcel *parcel = must(calloc(1, sizeof *parcel));

    for (int i = argc - 1; i > 0; i--) {
        struct word *word = must(malloc(sizeof *word));

        word->text = must(strdup(argv[i]));
        word->next = parcel->words;
        parcel->words = word;
    }
    int status = send_and_wait(parcel);

    free(parcel);
    return status;
}
