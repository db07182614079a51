/* slabmalloc map: a picture of a pool's pages. */
#include "escape.h"
#include "inspect/target.h"
#include "report/report.h"

#include <langinfo.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define TERMINAL_ROWS  20U
#define USUAL_COLUMNS  64U
#define FEWEST_COLUMNS 16U
#define MOST_COLUMNS   128U
#define LABEL_COLUMNS  12U

static terminal_style choose_style(void)
{
    terminal_style style = {.columns = USUAL_COLUMNS, .colour = output_has_colour()};
    struct winsize window;

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &window) == 0 && window.ws_col > 0) {
        style.columns = MOST_COLUMNS;
        while (style.columns > FEWEST_COLUMNS && style.columns + LABEL_COLUMNS > window.ws_col) {
            style.columns /= 2;
        }
    }
    style.unicode = setlocale(LC_CTYPE, "") != NULL && strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
    return style;
}

static void draw(const census *all, bool svg)
{
    terminal_style style = choose_style();
    picture *images = cli_zeroed(all->count, sizeof *images);

    for (size_t i = 0; i < all->count; i++) {
        picture_make(&images[i], &all->pools[i], svg ? SVG_CELLS : style.columns * TERMINAL_ROWS);
    }
    if (svg) {
        draw_svg(stdout, images, all->count);
    }
    for (size_t i = 0; i < all->count; i++) {
        if (!svg) {
            fputs(i > 0 ? "\n" : "", stdout);
            draw_terminal(stdout, &images[i], style);
        }
        picture_release(&images[i]);
    }
    free(images);
}

static int map_main(char **arguments)
{
    const char *pid = NULL;
    bool svg = false;
    const cli_option options[] = {{"--pid", &pid, NULL}, {"--svg", NULL, &svg}, {0}};
    size_t operands = cli_parse(&command_map, arguments, options, CLI_NAMES);
    census all;

    if (svg && operands > 1) {
        cli_misuse("give one zone; --svg prints the picture, so redirect it: --svg > FILE");
    }
    int status = census_take(&all, aim_from(arguments, operands, pid));

    if (all.count > 0) {
        draw(&all, svg);
    } else if (all.from.budget != NULL && status == EXIT_OK) {
        status =
            cli_fail("a budget is only a count, with no pages to draw; use stat, or map --pid");
    }
    census_release(&all);
    return status;
}

const cli_command command_map = {
    "map", "draw the pages by class and fullness, to see fragmentation",
    "Usage: slabmalloc map [--svg] NAME\n"
    "       slabmalloc map [--svg] --pid PID [POOL]\n"
    "Draw the pages of a zone, or of each pool of a process, by class and fullness.\n"
    "\n"
    "  --svg  print an SVG picture instead of characters\n"
    "\n"
    "Examples:\n"
    "  slabmalloc map workers\n"
    "  slabmalloc map --pid \"$(cat /run/nginx.pid)\" cache --svg > cache.svg\n",
    map_main};
