/* Pictures as one SVG, each below the last. A cell is pale as far as its pages are taken, and
 * solid as far as their bytes are in use: so pale means space that only one size can have. */
#include "escape.h"
#include "os/size.h"
#include "report/report.h"

#include <string.h>

#define MARGIN         20U
#define GRID_LEFT      84U
#define GRID_WIDTH     768U
#define WIDTH          (GRID_LEFT + GRID_WIDTH + MARGIN)
#define MOST_COLUMNS   64U
#define FEWEST_COLUMNS 16U
#define LINE           20U
#define HEADING        (MARGIN + 2 * LINE + 8)
#define LEGEND_COLUMNS 3U
#define SWATCH         12U
#define LABEL_SPACING  48U
#define FREE_COLOUR    0xececec

typedef struct grid {
    unsigned columns;
    unsigned rows;
    unsigned side; /* of a cell, with the line between it and the next */
    unsigned legend_rows;
} grid;

typedef struct appearance {
    unsigned content;
    unsigned taken; /* in pixels from the bottom */
    unsigned used;
} appearance;

/* Few cells are drawn larger. */
static grid lay_out(const picture *image)
{
    unsigned cells = (unsigned)image->cell_count;
    unsigned classes = 0;
    grid layout = {.columns = FEWEST_COLUMNS};

    while (layout.columns < MOST_COLUMNS && cells > layout.columns * layout.columns / 4) {
        layout.columns *= 2;
    }
    for (unsigned content = 0; content < CLASS_COUNT; content++) {
        classes += image->pages[content] > 0;
    }
    layout.rows = (cells + layout.columns - 1) / layout.columns;
    layout.side = GRID_WIDTH / layout.columns;
    layout.legend_rows = (classes + LEGEND_COLUMNS - 1) / LEGEND_COLUMNS;
    return layout;
}

static unsigned height_of(const picture *image)
{
    grid layout = lay_out(image);

    return HEADING + layout.rows * layout.side + (layout.legend_rows + 2) * LINE + MARGIN;
}

static void put_rectangle(FILE *out, unsigned x, unsigned y, unsigned width, unsigned height,
                          uint32_t colour)
{
    if (height > 0) {
        fprintf(out, "<rect x=\"%u\" y=\"%u\" width=\"%u\" height=\"%u\" fill=\"#%06x\"/>\n", x, y,
                width, height, (unsigned)colour);
    }
}

/* A quarter of the colour, and three quarters of white. */
static uint32_t pale(uint32_t colour)
{
    return (colour >> 2 & 0x3f3f3f) + 0xc0c0c0;
}

static appearance appearance_of(const cell *place, unsigned height)
{
    unsigned used = cell_used(place, height);

    return (appearance){cell_class(place), (unsigned)slm_max(cell_taken(place, height), used),
                        used};
}

/* Neighbours that look alike share their rectangles; the grid's lines part them again. */
static void put_row(FILE *out, const picture *image, grid layout, unsigned row)
{
    const cell *cells = image->cells + (size_t)row * layout.columns;
    unsigned count = (unsigned)slm_min(layout.columns, image->cell_count - row * layout.columns);
    unsigned height = layout.side - 1;
    unsigned top = HEADING + row * layout.side;

    for (unsigned first = 0, end = 1; first < count; first = end++) {
        appearance look = appearance_of(&cells[first], height);

        for (; end < count; end++) {
            appearance next = appearance_of(&cells[end], height);

            if (memcmp(&next, &look, sizeof look) != 0) {
                break;
            }
        }
        unsigned x = GRID_LEFT + first * layout.side;
        unsigned width = (end - first) * layout.side;
        uint32_t colour = class_colour(look.content);

        put_rectangle(out, x, top, width, height - look.taken, FREE_COLOUR);
        put_rectangle(out, x, top + height - look.taken, width, look.taken - look.used,
                      pale(colour));
        put_rectangle(out, x, top + height - look.used, width, look.used, colour);
    }
}

static void put_grid(FILE *out, const picture *image, grid layout)
{
    uint64_t row_bytes =
        (uint64_t)layout.columns * image->pages_per_cell * image->figures->stats.page_size;

    for (unsigned row = 0; row < layout.rows; row++) {
        put_row(out, image, layout, row);
        if (row * layout.side % LABEL_SPACING == 0) {
            fprintf(out, "<text x=\"%u\" y=\"%u\" text-anchor=\"end\" font-size=\"11\">%s</text>\n",
                    GRID_LEFT - 8, HEADING + row * layout.side + 10,
                    slm_size_format(row * row_bytes).text);
        }
    }
    fputs("<path stroke=\"#fff\" d=\"", out);
    for (unsigned column = 1; column <= layout.columns; column++) {
        fprintf(out, "M%u.5 %uv%u", GRID_LEFT + column * layout.side - 1, HEADING,
                layout.rows * layout.side);
    }
    fputs("\"/>\n", out);
}

static void put_text(FILE *out, unsigned x, unsigned y, const char *text)
{
    fprintf(out, "<text x=\"%u\" y=\"%u\">%s</text>\n", x, y, text);
}

static void put_legend(FILE *out, const picture *image, grid layout)
{
    unsigned top = HEADING + layout.rows * layout.side + LINE + 4;
    unsigned shown = 0;

    for (unsigned content = 0; content < CLASS_COUNT; content++) {
        unsigned x = GRID_LEFT + shown % LEGEND_COLUMNS * (GRID_WIDTH / LEGEND_COLUMNS);
        unsigned y = top + shown / LEGEND_COLUMNS * LINE;

        if (image->pages[content] > 0) {
            put_rectangle(out, x, y - SWATCH + 2, SWATCH, SWATCH,
                          content == CLASS_FREE ? FREE_COLOUR : class_colour(content));
            put_text(out, x + SWATCH + 6, y, picture_legend(image, content).text);
            shown++;
        }
    }
    top += layout.legend_rows * LINE + 4;
    put_text(out, GRID_LEFT, top, picture_scale(image).text);
    put_text(out, GRID_LEFT, top + LINE - 2,
             "Solid is in use. Pale is free, but only for chunks of that size.");
}

static void put_picture(FILE *out, const picture *image)
{
    const survey *figures = image->figures;
    grid layout = lay_out(image);

    fprintf(out, "<text x=\"%u\" y=\"%u\" font-size=\"16\" font-weight=\"bold\">", GRID_LEFT,
            MARGIN + LINE - 6);
    put_xml(out, figures->source->name);
    fputs(": ", out);
    put_xml(out, figures->source->use);
    fprintf(out, ", %s</text>\n", slm_size_format(figures->stats.size).text);
    put_text(out, GRID_LEFT, MARGIN + 2 * LINE - 4, picture_summary(image).text);
    put_grid(out, image, layout);
    put_legend(out, image, layout);
}

void draw_svg(FILE *out, const picture *images, size_t count)
{
    unsigned height = 0;

    for (size_t i = 0; i < count; i++) {
        height += height_of(&images[i]);
    }
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%u\" height=\"%u\" "
            "viewBox=\"0 0 %u %u\" font-family=\"sans-serif\" font-size=\"12\" fill=\"#333\">\n"
            "<title>Pages by class and fullness</title>\n",
            WIDTH, height, WIDTH, height);
    put_rectangle(out, 0, 0, WIDTH, height, 0xffffff);
    height = 0;
    for (size_t i = 0; i < count; i++) {
        fprintf(out, "<g transform=\"translate(0 %u)\">\n", height);
        put_picture(out, &images[i]);
        fputs("</g>\n", out);
        height += height_of(&images[i]);
    }
    fputs("</svg>\n", out);
}
