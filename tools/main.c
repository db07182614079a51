/* The slabmalloc command: picks a subcommand. */
#include "cli.h"
#include "escape.h"

#include <string.h>

static const cli_command *const commands[] = {
    &command_run,  &command_stat,   &command_map,  &command_profile, &command_check,
    &command_plan, &command_create, &command_list, &command_remove,  &command_dict,
};

static void print_help(FILE *out)
{
    fputs("Usage: slabmalloc COMMAND [ARGUMENT]...\n"
          "Run programs on a slab arena, look into arenas and nginx's zones, and size them.\n\n",
          out);
    for (size_t i = 0; i < SLM_COUNT(commands); i++) {
        fprintf(out, "  %-8s %s\n", commands[i]->name, commands[i]->summary);
    }
    fputs("\n"
          "  --help     this text; after a command, that command's options\n"
          "  --version  the version\n"
          "\n"
          "Examples:\n"
          "  slabmalloc run --size 64m --stats -- python3 job.py\n"
          "  slabmalloc stat --pid \"$(cat /run/nginx.pid)\"\n"
          "  slabmalloc plan --entries 100000 --key 20 --value 300\n"
          "\n"
          "Exit status: 0 success; 1 failure, damage or a missing key; 2 wrong usage;\n"
          "3 too busy to tell. run exits as its command does. See slabmalloc(1).\n",
          out);
}

static const cli_command *find_command(const char *name)
{
    for (size_t i = 0; i < SLM_COUNT(commands); i++) {
        if (strcmp(commands[i]->name, name) == 0) {
            return commands[i];
        }
    }
    cli_misuse("unknown %s %s", name[0] == '-' ? "option" : "command", quoted(name).text);
}

int main(int argc, char **argv)
{
    /* A message then leaves in one write, whatever else shares the terminal. */
    setvbuf(stderr, NULL, _IOLBF, 0);
    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], "--version") == 0) {
        puts("slabmalloc " PACKAGE_VERSION);
    } else if (strcmp(argv[1], "help") == 0 && argc > 2) {
        fputs(find_command(argv[2])->help, stdout);
    } else if (strcmp(argv[1], "help") == 0 || strcmp(argv[1], "--help") == 0 ||
               strcmp(argv[1], "-h") == 0) {
        print_help(stdout);
    } else {
        return cli_finish(find_command(argv[1])->run(argv + 2));
    }
    return cli_finish(EXIT_OK);
}
