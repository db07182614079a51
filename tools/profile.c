/* slabmalloc profile: the call stacks that hold the memory. */
#include "cli.h"
#include "escape.h"
#include "profile/output.h"
#include "profile/run.h"
#include "profile/running.h"
#include "profile/symbols.h"

#include <limits.h>
#include <unistd.h>

#define USUAL_STACKS 10U
#define USUAL_DEPTH  8U

typedef struct profile_options {
    const char *file, *pid, *interval, *since, *save, *top, *depth, *debug_folder;
    bool start, stop, peak, refusal, allocated, json, folded, svg, pprof, debuginfod;
} profile_options;

static void check_usage(const profile_options *asked)
{
    int views = asked->peak + asked->refusal + asked->allocated;
    int forms = asked->json + asked->folded + asked->svg + asked->pprof;
    int actions = asked->start + asked->stop + (asked->save != NULL);
    bool limited = asked->top != NULL || asked->depth != NULL;

    if (asked->file == NULL && asked->pid == NULL) {
        cli_misuse("give a profile's file, or --pid");
    } else if (views > 1) {
        cli_misuse("give only one of --peak, --refusal and --allocated");
    } else if (forms > 1) {
        cli_misuse("give only one of --json, --folded, --svg and --pprof");
    } else if (actions > 1) {
        cli_misuse("give only one of --start, --stop and --save");
    } else if (actions > 0 && (views + forms > 0 || limited || asked->since != NULL)) {
        cli_misuse("--start, --stop and --save print no profile, so they take no view or format");
    } else if ((asked->start || asked->stop) && asked->file != NULL) {
        cli_misuse("--start and --stop need --pid, and no file");
    } else if (asked->interval != NULL && !asked->start) {
        cli_misuse("--interval goes with --start");
    } else if (limited && forms > 0) {
        cli_misuse("--top and --depth shorten the table; the other formats have everything");
    } else if (asked->pprof && isatty(STDOUT_FILENO)) {
        cli_misuse("--pprof prints binary data, so redirect it: --pprof > FILE");
    }
}

static bool narrow(record_set *records, const char *file, pid_t pid)
{
    if (pid != 0 && !records_narrow(records, pid)) {
        cli_say("%s has no samples of a process %ld; --json lists its processes", quoted(file).text,
                (long)pid);
        return false;
    }
    return true;
}

static bool load(record_set *records, const char *file, pid_t pid)
{
    if (file == NULL) {
        return running_read(records, pid);
    }
    return records_load(records, file) && narrow(records, file, pid);
}

/* A profile of one process is taken as it is, since it may be from another run. */
static bool load_earlier(record_set *records, const char *file, pid_t pid)
{
    return records_load(records, file) && (!records->header->is_tree || narrow(records, file, pid));
}

static void print(const profile_view *view, const profile_options *asked, table_limits limits)
{
    if (asked->json) {
        print_profile_json(stdout, view);
    } else if (asked->folded) {
        print_folded(stdout, view);
    } else if (asked->svg) {
        print_flame_graph(stdout, view);
    } else if (asked->pprof) {
        print_pprof(stdout, view);
    } else {
        print_table(stdout, view, limits);
    }
}

static int show(const record_set *records, const profile_options *asked, pid_t pid,
                table_limits limits)
{
    enum view_kind kind = asked->peak        ? VIEW_PEAK
                          : asked->refusal   ? VIEW_REFUSAL
                          : asked->allocated ? VIEW_ALLOCATED
                                             : VIEW_LIVE;
    record_set earlier = {0};

    if (kind == VIEW_REFUSAL && records->first_refused == 0) {
        return cli_fail("no allocation was refused while samples were taken");
    }
    if (asked->since != NULL && !load_earlier(&earlier, asked->since, pid)) {
        records_release(&earlier);
        return EXIT_FAILED;
    }
    frame_table *frames = frames_new(records->running);
    profile_view view = view_make(records, kind, frames);

    if (asked->since != NULL) {
        view_subtract(&view, &earlier);
    }
    print(&view, asked, limits);
    warn_of_losses(records);
    view_release(&view);
    frames_release(frames);
    records_release(&earlier);
    return EXIT_OK;
}

static profile_options read_options(char **arguments)
{
    profile_options asked = {0};
    const cli_option options[] = {{"--pid", &asked.pid, NULL},
                                  {"--start", NULL, &asked.start},
                                  {"--interval", &asked.interval, NULL},
                                  {"--stop", NULL, &asked.stop},
                                  {"--save", &asked.save, NULL},
                                  {"--peak", NULL, &asked.peak},
                                  {"--refusal", NULL, &asked.refusal},
                                  {"--allocated", NULL, &asked.allocated},
                                  {"--since", &asked.since, NULL},
                                  {"--top", &asked.top, NULL},
                                  {"--depth", &asked.depth, NULL},
                                  {"--json", NULL, &asked.json},
                                  {"--folded", NULL, &asked.folded},
                                  {"--svg", NULL, &asked.svg},
                                  {"--pprof", NULL, &asked.pprof},
                                  {"--debug-dir", &asked.debug_folder, NULL},
                                  {"--debuginfod", NULL, &asked.debuginfod},
                                  {0}};

    if (cli_parse(&command_profile, arguments, options, CLI_NAMES) > 1) {
        cli_misuse("give one file; the formats go to stdout, so redirect them: --svg > FILE");
    }
    asked.file = arguments[0];
    check_usage(&asked);
    return asked;
}

static size_t count_or(const char *option, const char *text, size_t usual)
{
    return text != NULL ? (size_t)cli_count(option, text, 1, INT_MAX) : usual;
}

static int profile_main(char **arguments)
{
    profile_options asked = read_options(arguments);
    pid_t pid = (pid_t)count_or("--pid", asked.pid, 0);
    table_limits limits = {count_or("--top", asked.top, USUAL_STACKS),
                           count_or("--depth", asked.depth, USUAL_DEPTH)};
    record_set records;
    int status = EXIT_FAILED;

    if (asked.start || asked.stop) {
        size_t interval = asked.interval != NULL ? profile_interval(asked.interval) : 0;

        return (asked.start ? running_start(pid, interval) : running_stop(pid)) ? EXIT_OK
                                                                                : EXIT_FAILED;
    }
    symbols_configure(asked.debug_folder, asked.debuginfod);
    if (load(&records, asked.file, pid)) {
        status = asked.save == NULL                   ? show(&records, &asked, pid, limits)
                 : records_save(&records, asked.save) ? EXIT_OK
                                                      : EXIT_FAILED;
    }
    records_release(&records);
    return status;
}

const cli_command command_profile = {
    "profile", "show the call stacks that hold the memory",
    "Usage: slabmalloc profile [OPTION]... --pid PID\n"
    "       slabmalloc profile [OPTION]... FILE [--pid PID]\n"
    "Show the call stacks that hold the most memory: in a running process, which is not\n"
    "stopped, or in a file from run --profile or --save. The figures are estimates.\n"
    "\n"
    "  --start          switch sampling on. This writes to the process, and blocks that\n"
    "                   are older are not covered\n"
    "  --interval SIZE  with --start: the mean bytes between two samples (512k)\n"
    "  --stop           switch it off. This writes to the process too\n"
    "  --save FILE      keep the profile, to read it later or for --since\n"
    "\n"
    "Instead of what is live:\n"
    "  --peak           what was live at the peak\n"
    "  --refusal        what was live at the first refusal, and the refused request\n"
    "  --allocated      all that was ever allocated\n"
    "  --since FILE     the growth since that earlier profile, to find leaks\n"
    "\n"
    "  --top N          how many stacks the table has (10)\n"
    "  --depth N        how many frames of each; stacks that agree in them are joined (8)\n"
    "  --json           every stack and frame, as JSON\n"
    "  --folded         a line for each stack: its frames from the root, then its bytes\n"
    "  --svg            a flame graph\n"
    "  --pprof          a file for pprof\n"
    "  --debug-dir DIR  look for debug files there, instead of in /usr/lib/debug\n"
    "  --debuginfod     ask the servers in DEBUGINFOD_URLS for missing debug files\n"
    "\n"
    "Examples:\n"
    "  slabmalloc run --profile job.prof -- ./job\n"
    "  slabmalloc profile job.prof --peak --svg > job.svg\n"
    "  slabmalloc profile --pid 4242 --save before.prof\n"
    "  slabmalloc profile --pid 4242 --since before.prof\n",
    profile_main};
