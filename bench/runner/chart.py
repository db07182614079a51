"""The SVG chart: time and peak RSS of each workload, relative to the first allocator."""

import math
from dataclasses import dataclass
from html import escape

from .allocators import PRIVATE, SHARED, VARIANTS
from .report import printable
from .samples import RSS, TIME, Samples

LABELS, PANEL, GAP, TOP, BAR, ROW_PADDING = 190, 330, 36, 104, 5, 9
LONGEST_LABEL = 26
WIDTH = LABELS + 2 * (PANEL + GAP)
INK = "#222"
# From Okabe and Ito's palette for colour-blind readers. Bars also keep the legend's order.
OUR_COLOURS = {PRIVATE: "#0072b2", SHARED: "#56b4e9"}
OTHER_COLOURS = ["#e69f00", "#009e73", "#cc79a7", "#d55e00", "#777777"]


@dataclass
class Panel:
    """A logarithmic axis, on which half and double are equally far from 1."""

    title: str
    measure: str
    left: float
    low: int  # the ends, as powers of two
    high: int

    def x(self, ratio: float) -> float:
        return self.left + PANEL * (math.log2(ratio) - self.low) / (self.high - self.low)


def text(x: float, y: float, words: str, anchor: str = "start", bold: bool = False) -> str:
    weight = ' font-weight="bold"' if bold else ""
    return (f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{weight}>'
            f"{escape(printable(words))}</text>")


def box(x: float, y: float, width: float, height: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{y:.1f}" width="{width:.1f}" height="{height:.1f}" '
            f'fill="{colour}"/>')


def shortened(label: str) -> str:
    return label if len(label) <= LONGEST_LABEL else label[:LONGEST_LABEL - 1] + "…"


def drawn(samples: Samples) -> list[str]:
    """Default settings only, or the bars would be too many to tell apart."""
    return [name for name in samples.allocators[1:] if name not in VARIANTS]


def fit_panel(samples: Samples, title: str, measure: str, left: float) -> Panel:
    base = samples.allocators[0]
    powers = [
        math.log2(ratio.value) for name in samples.runs for each in [base, *drawn(samples)]
        if (ratio := samples.ratio([name], each, base, measure))
    ]
    return Panel(title, measure, left,
                 min(-1, math.floor(min(powers, default=0))),
                 max(1, math.ceil(max(powers, default=0))))


def axis(panel: Panel, bottom: float) -> list[str]:
    parts = [text(panel.left + PANEL / 2, TOP - 28, panel.title, "middle", bold=True)]
    for power in range(panel.low, panel.high + 1):
        x = panel.x(2.0 ** power)
        label = f"{2 ** power}×" if power >= 0 else f"1/{2 ** -power}"
        parts += [
            box(x - 0.5, TOP, 1, bottom - TOP, INK if power == 0 else "#d5d5d5"),
            text(x, TOP - 7, label, "middle"),
            text(x, bottom + 16, label, "middle"),
        ]
    return parts


def legend(colours: dict[str, str]) -> list[str]:
    parts, x = [], 12
    for name, colour in colours.items():
        parts += [box(x, 38, 12, 12, colour), text(x + 17, 49, shortened(name))]
        x += 36 + 7 * len(shortened(name))
    return parts


def bars(samples: Samples, names: list[str], panel: Panel, colours: dict[str, str], y: float
         ) -> list[str]:
    parts = []
    for place, (allocator, colour) in enumerate(colours.items()):
        ratio = samples.ratio(names, allocator, samples.allocators[0], panel.measure)
        if ratio is not None:
            left, right = sorted([panel.x(1), panel.x(ratio.value)])
            parts.append(box(left, y + place * BAR, max(right - left, 1), BAR - 0.5, colour))
    return parts


def draw(samples: Samples) -> str:
    base, others = samples.allocators[0], drawn(samples)
    colours = {
        name: OUR_COLOURS.get(name, OTHER_COLOURS[place % len(OTHER_COLOURS)])
        for place, name in enumerate(others)
    }
    panels = [fit_panel(samples, "Time", TIME, LABELS),
              fit_panel(samples, "Peak RSS", RSS, LABELS + PANEL + GAP)]
    rows = [(f"mean: {label}", names, True) for label, names in samples.means().items()]
    rows += [(name, [name], False) for name in samples.runs]
    pitch = max(len(others), 2) * BAR + ROW_PADDING
    bottom = TOP + pitch * len(rows)
    title = f"Relative to {base}: left of the line is better"

    stripes, marks = [], []
    for place, (label, names, is_mean) in enumerate(rows):
        y = TOP + place * pitch
        if place % 2 == 0:
            stripes.append(box(0, y, WIDTH, pitch, "#f4f4f4"))
        marks.append(text(LABELS - 12, y + pitch / 2 + 4, shortened(label), "end", is_mean))
        for panel in panels:
            marks += bars(samples, names, panel, colours, y + ROW_PADDING / 2)
    height = bottom + 28
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12" fill="{INK}">',
        f"<title>{escape(printable(title))}</title>",
        box(0, 0, WIDTH, height, "#fff"),
        text(12, 22, title, bold=True),
        *legend(colours),
        *stripes,
        *(part for panel in panels for part in axis(panel, bottom)),
        *marks,
        "</svg>\n",
    ])
