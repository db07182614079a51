/* A picture in characters. With colour, a cell's hue is its class and its height its fullness.
 * Without, a letter is the class and a capital means at least half full. */
#include "os/size.h"
#include "report/report.h"

#define BAR_STEPS  8U
#define CUBE_FIRST 16U /* the 6 x 6 x 6 colours of a 256-colour terminal */
#define RESET      "\033[0m"

/* Neighbouring sizes get distant hues. All are among a terminal's 256 colours. */
uint32_t class_colour(unsigned content)
{
    static const uint32_t colours[CLASS_COUNT] = {
        0x875fd7, 0x00afd7, 0xd7af00, 0x00af87, 0xd75faf, 0x5f87ff, 0xff8700, 0x5faf00,
        0xd75f5f, 0xaf875f, 0x878700, 0x008787, 0x870087, 0x5f5f87, 0xff0000, 0x878787};

    return colours[content];
}

static unsigned cube_level(uint32_t channel)
{
    return channel < 0x5f ? 0 : (channel - 0x5f) / 40 + 1;
}

static void set_colour(FILE *out, unsigned content)
{
    uint32_t rgb = class_colour(content);

    fprintf(out, "\033[38;5;%um",
            CUBE_FIRST + 36 * cube_level(rgb >> 16) + 6 * cube_level(rgb >> 8 & 0xff) +
                cube_level(rgb & 0xff));
}

static void put_symbol(FILE *out, unsigned content, unsigned fullness, terminal_style style)
{
    static const char *const bars[BAR_STEPS + 1] = {"▁", "▁", "▂", "▃", "▄", "▅", "▆", "▇", "█"};
    static const char sparse[CLASS_COUNT + 1] = "abcdefghijklm+?.";
    static const char dense[CLASS_COUNT + 1] = "ABCDEFGHIJKLM#?.";

    if (style.colour && style.unicode && content != CLASS_UNPARSED) {
        fputs(content == CLASS_FREE ? "·" : bars[fullness], out);
    } else {
        fputc((fullness < BAR_STEPS / 2 ? sparse : dense)[content], out);
    }
}

static void put_row(FILE *out, const picture *image, size_t first, terminal_style style)
{
    uint64_t offset = (uint64_t)first * image->pages_per_cell * image->figures->stats.page_size;
    unsigned painted = CLASS_COUNT;

    fprintf(out, "%10s  ", slm_size_format(offset).text);
    for (size_t i = first; i < slm_min(first + style.columns, image->cell_count); i++) {
        unsigned content = cell_class(&image->cells[i]);

        if (style.colour && content != painted) {
            set_colour(out, content);
            painted = content;
        }
        put_symbol(out, content, cell_used(&image->cells[i], BAR_STEPS), style);
    }
    fputs(style.colour ? RESET "\n" : "\n", out);
}

static void put_legend(FILE *out, const picture *image, terminal_style style)
{
    for (unsigned content = 0; content < CLASS_COUNT; content++) {
        if (image->pages[content] == 0) {
            continue;
        }
        fputs("  ", out);
        if (style.colour) {
            set_colour(out, content);
        }
        put_symbol(out, content, BAR_STEPS, style);
        put_symbol(out, content, 2, style);
        fprintf(out, "%s %s\n", style.colour ? RESET : "", picture_legend(image, content).text);
    }
    fprintf(out, "  %s\n  %s\n", picture_scale(image).text,
            style.colour && style.unicode ? "The higher its bar, the fuller it is."
                                          : "Small letters and + mark cells under half full.");
}

void draw_terminal(FILE *out, const picture *image, terminal_style style)
{
    report_heading(out, image->figures);
    fprintf(out, "%s\n\n", picture_summary(image).text);
    for (size_t first = 0; first < image->cell_count; first += style.columns) {
        put_row(out, image, first, style);
    }
    fputc('\n', out);
    put_legend(out, image, style);
}
