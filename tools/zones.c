/* slabmalloc create, list and remove. */
#include "budgets.h"
#include "cli.h"
#include "escape.h"
#include "heap/arena/tables.h"
#include "heap/shared/visit.h"
#include "inspect/budget.h"
#include "inspect/subject.h"
#include "os/size.h"
#include "slabmalloc/dict.h"
#include "zone/file.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define ALL_PERMISSIONS 0777U

static unsigned read_mode(const char *text)
{
    char *end = NULL;
    const char *digits = slm_skip_blanks(text);
    unsigned long mode = strtoul(digits + (strncmp(digits, "0o", 2) == 0 ? 2 : 0), &end, 8);

    if (*slm_skip_blanks(end) != '\0' || mode == 0 || mode > ALL_PERMISSIONS) {
        cli_misuse("--mode %s: it is not an octal mode such as 660", quoted(text).text);
    }
    return (unsigned)mode;
}

static bool is_such_a_heap(const char *name, size_t size, bool fine)
{
    slm_text quiet = slm_text_in(NULL, 0);
    slm_zone_file file;

    if (slm_zone_file_open(name, &file, &quiet) != SLM_ZONE_OK) {
        return false;
    }
    slm_tables tables;
    bool has_classes = slm_zone_file_read(&file, file.extra, &tables, sizeof tables) &&
                       slm_tables_are_fine(&tables) == fine;

    slm_zone_file_close(&file);
    return file.info.kind == SLM_ZONE_HEAP && file.info.size == size && has_classes &&
           file.info.owner == geteuid();
}

static int create_heap(const char *name, size_t size, unsigned mode, bool fine, bool exclusive)
{
    char reason[CLI_REASON_SIZE];
    slm_text why = slm_text_in(reason, sizeof reason);
    enum slm_zone_code code = slm_heap_zone_create(name, size, mode, fine, &why);

    if (code == SLM_ZONE_EXISTS && !exclusive) {
        return is_such_a_heap(name, size, fine)
                   ? EXIT_OK
                   : cli_fail("%s, and is not a heap of yours of that size and classes", reason);
    }
    return code == SLM_ZONE_OK ? EXIT_OK : cli_fail("%s", reason);
}

static int create_main(char **arguments)
{
    slm_zone_options wanted = {0};
    slm_zone_error error = {0};
    const char *mode = NULL;
    const char *classes = NULL;
    bool dict = false;
    bool heap = false;
    bool budget = false;
    bool exclusive = false;
    const cli_option options[] = {{"--dict", NULL, &dict},           {"--heap", NULL, &heap},
                                  {"--exclusive", NULL, &exclusive}, {"--mode", &mode, NULL},
                                  {"--tag", &wanted.tag, NULL},      {"--budget", NULL, &budget},
                                  {"--classes", &classes, NULL},     {0}};

    if (cli_parse(&command_create, arguments, options, CLI_NAMES) != 2) {
        cli_misuse("create needs a name and a size");
    }
    if (heap && (dict || wanted.tag != NULL)) {
        cli_misuse("--heap goes with neither --dict nor --tag");
    }
    if (classes != NULL && !heap) {
        cli_misuse("--classes goes with --heap");
    }
    if (budget && (heap || dict || wanted.tag != NULL)) {
        cli_misuse("--budget goes with none of --heap, --dict and --tag");
    }
    /* A pool can become a heap, but a dictionary's size is part of its identity. */
    bool limits = budget || (!dict && strchr(arguments[1], '%') != NULL);
    size_t size = (limits ? limit_from : cli_size)("size", arguments[1]);

    wanted.flags = exclusive ? SLM_ZONE_EXCLUSIVE : 0;
    wanted.mode = mode != NULL ? read_mode(mode) : 0;
    if (budget) {
        return budget_create(arguments[0], size, wanted.mode, exclusive);
    }
    if (heap) {
        return create_heap(arguments[0], size, wanted.mode,
                           classes != NULL && cli_wants_fine(classes), exclusive);
    }
    if (dict) {
        slm_dict_close(slm_dict_create(arguments[0], size, &wanted, &error));
    } else {
        slm_zone_close(slm_zone_create(arguments[0], size, &wanted, &error));
    }
    return error.code == SLM_ZONE_OK ? EXIT_OK : cli_fail("%s", error.message);
}

const cli_command command_create = {
    "create", "make a pool, a dictionary, a shared heap or a budget",
    "Usage: slabmalloc create [--dict | --heap | --budget] [OPTION]... NAME SIZE\n"
    "Make a zone and reserve its memory. A NAME with a slash is a file's path; any\n"
    "other lives under /dev/shm. A zone that exists with the same kind, size and tag\n"
    "is left as it is. Without --dict or --heap it is a pool, for slm_zone_open(3);\n"
    "a pool that has never been used becomes a heap when a program runs on it.\n"
    "\n"
    "  --dict         a dictionary, for 'slabmalloc dict' and slm_dict_open(3)\n"
    "  --heap         a shared heap, for 'slabmalloc run --shared'\n"
    "  --classes SET  with --heap: its size classes, nginx or fine\n"
    "  --budget       no zone, but a limit that processes share: 'slabmalloc run --budget'\n"
    "  --mode MODE    the file's permissions, in octal (600)\n"
    "  --tag TEXT     a name for the layout of your data\n"
    "  --exclusive    fail if the zone exists\n"
    "\n"
    "Examples:\n"
    "  slabmalloc create --dict sessions 10m\n"
    "  slabmalloc create --budget builds 75%\n"
    "  slabmalloc create --heap workers 1g\n",
    create_main};

typedef struct listed {
    char *name;
    slm_zone_info info;
    char *error; /* or NULL, and then `info` holds */
    bool is_budget;
} listed;

typedef struct listing {
    listed *zones;
    size_t count;
} listing;

static int note_zone(const char *name, const slm_zone_info *info, const slm_zone_error *error,
                     void *context)
{
    listing *all = context;
    listed zone = {.name = cli_format("%s", name)};
    slm_budget_info budget;

    if (info != NULL) {
        zone.info = *info;
    } else if (budget_exists(name, &budget)) {
        zone.is_budget = true;
        zone.info = (slm_zone_info){
            .size = budget.segment.size, .mode = budget.segment.mode, .owner = budget.owner};
    } else {
        zone.error = cli_format("%s", error->message);
    }
    all->zones = cli_resize(all->zones, all->count + 1, sizeof zone);
    all->zones[all->count++] = zone;
    return 0;
}

static int by_name(const void *a, const void *b)
{
    return strcmp(((const listed *)a)->name, ((const listed *)b)->name);
}

static const char *kind_of(const listed *zone)
{
    subject pool;

    if (zone->is_budget) {
        return "budget";
    }
    subject_set_zone_kind(&pool, zone->info.kind);
    return subject_kind_name(pool.kind);
}

static void print_row(const listed *zone)
{
    if (zone->error != NULL) {
        printf("%-6s %10s %4s %6s  ", "?", "?", "?", "?");
    } else {
        printf("%-6s %10s %04o %6u  ", kind_of(zone), slm_size_format(zone->info.size).text,
               zone->info.mode, zone->info.owner);
    }
    put_escaped(stdout, zone->name, strlen(zone->name));
    putchar('\n');
}

static void print_table(const listing *all)
{
    if (all->count > 0) {
        printf("%-6s %10s %4s %6s  %s\n", "KIND", "SIZE", "MODE", "UID", "NAME");
    }
    for (size_t i = 0; i < all->count; i++) {
        print_row(&all->zones[i]);
    }
}

static void print_json(const listing *all)
{
    fputs("{\"zones\": [", stdout);
    for (size_t i = 0; i < all->count; i++) {
        const listed *zone = &all->zones[i];

        printf("%s{\"name\": ", i > 0 ? ", " : "");
        put_json(stdout, zone->name, strlen(zone->name));
        if (zone->error != NULL) {
            fputs(", \"error\": ", stdout);
            put_json(stdout, zone->error, strlen(zone->error));
        } else {
            printf(", \"kind\": \"%s\", \"size\": %" PRIu64 ", \"mode\": \"%04o\", \"uid\": %u, "
                   "\"tag\": ",
                   kind_of(zone), zone->info.size, zone->info.mode, zone->info.owner);
            put_json(stdout, zone->info.tag, strnlen(zone->info.tag, sizeof zone->info.tag));
        }
        putchar('}');
    }
    puts("]}");
}

static void print_names(const listing *all)
{
    for (size_t i = 0; i < all->count; i++) {
        put_escaped(stdout, all->zones[i].name, strlen(all->zones[i].name));
        putchar('\n');
    }
}

static int list_main(char **arguments)
{
    bool json = false;
    bool names = false;
    const cli_option options[] = {{"--json", NULL, &json}, {"--names", NULL, &names}, {0}};
    listing all = {0};
    int status = EXIT_OK;

    if (cli_parse(&command_list, arguments, options, CLI_NAMES) > 0 || (json && names)) {
        cli_misuse("list takes only --json or --names");
    }
    if (slm_zone_list(note_zone, &all) != 0) {
        status = cli_fail("cannot list the zones in /dev/shm: %s", strerror(errno));
    } else {
        if (all.count > 0) {
            qsort(all.zones, all.count, sizeof *all.zones, by_name);
        }
        (json ? print_json : names ? print_names : print_table)(&all);
    }
    for (size_t i = 0; i < all.count; i++) {
        free(all.zones[i].name);
        free(all.zones[i].error);
    }
    free(all.zones);
    return status;
}

const cli_command command_list = {
    "list", "list the named zones and budgets",
    "Usage: slabmalloc list [--json | --names]\n"
    "List the zones and budgets under /dev/shm. One that cannot be read shows as ?;\n"
    "'slabmalloc check' or --json gives the reason.\n"
    "\n"
    "  --json   print one JSON object\n"
    "  --names  print only the names\n"
    "\n"
    "Example:\n"
    "  slabmalloc list --names | xargs -n 1 slabmalloc check\n",
    list_main};

static int remove_main(char **arguments)
{
    bool force = false;
    const cli_option options[] = {{"--force", NULL, &force}, {0}};
    int status = EXIT_OK;
    slm_zone_error error;

    if (cli_parse(&command_remove, arguments, options, CLI_NAMES) == 0) {
        cli_misuse("remove needs a name");
    }
    for (char **name = arguments; *name != NULL; name++) {
        if (!budget_remove(*name) && slm_zone_remove(*name, &error) != 0 &&
            !(force && error.code == SLM_ZONE_NOT_FOUND)) {
            status = cli_fail("%s", error.message);
        }
    }
    return status;
}

const cli_command command_remove = {
    "remove", "remove zones and budgets",
    "Usage: slabmalloc remove [--force] NAME...\n"
    "Remove zones and budgets. Processes that use one keep it until they exit.\n"
    "\n"
    "  --force  say nothing of a zone that does not exist\n"
    "\n"
    "Example:\n"
    "  slabmalloc remove sessions workers\n",
    remove_main};
