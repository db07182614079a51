"""What a measurement hands back, and how that is shown in a terminal and in Markdown."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, Optional

from .stats import Ratio


class BenchError(Exception):
    """A figure could not be trusted, or not be taken. The message says why."""


class Unavailable(BenchError):
    """This machine lacks something. The run goes on, and the report names the gap."""


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    place: str = ""  # the markers that it is published between, if not its section's


@dataclass
class Target:
    measure: str
    goal: str
    result: str = ""
    met: Optional[bool] = None  # None: not measured

    def judge(self, result: str, met: bool) -> None:
        self.result, self.met = result, met


@dataclass
class Section:
    """One part of the report. `data` holds every sample behind its tables."""

    name: str
    tables: list[Table] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    failed: bool = False  # a note says how
    method: str = ""  # when and how it was measured

    def fail(self, error: object) -> None:
        self.notes.append(f"FAILED ({self.name}): {error}")
        self.failed = True

    @staticmethod
    def from_json(fields: dict[str, Any]) -> "Section":
        tables = [Table(**table) for table in fields["tables"]]
        targets = [Target(**target) for target in fields["targets"]]
        return replace(Section(**fields), tables=tables, targets=targets)


def at_most(measure: str, limit: float, value: Optional[float], remark: str = "") -> Target:
    """A target on a ratio. It is judged before rounding."""
    goal = f"at most {limit:.2f}"
    if value is None:
        return Target(measure, goal)
    return Target(measure, goal, f"{value:.3f} {remark}".rstrip(), value <= limit)


def ratio_at_most(measure: str, limit: float, ratio: Optional[Ratio], remark: str = "") -> Target:
    """The same with its confidence interval, which the verdict does not depend on."""
    target = at_most(measure, limit, None)
    if ratio is not None:
        target.judge(f"{ratio.text(3)}{remark and ': '}{remark}", ratio.value <= limit)
    return target


def verdicts(sections: list[Section]) -> Section:
    """All targets, the missed ones first."""
    titles = {False: "Targets missed", None: "Targets not measured", True: "Targets met"}
    targets = [target for section in sections for target in section.targets]
    tables = [
        Table(title, ["measure", "target", "result"],
              [[each.measure, each.goal, each.result or "-"]
               for each in targets if each.met is met])
        for met, title in titles.items()
    ]
    return Section("targets", [table for table in tables if table.rows])


def printable(text: str) -> str:
    """Spells out control characters and undecodable bytes, which would drive a terminal."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def holds_figures(table: Table, column: int) -> bool:
    return all(re.fullmatch(r"[-+\d.,%± ()]*", row[column]) for row in table.rows)


def table_as_text(table: Table) -> str:
    lines = [[printable(cell) for cell in row] for row in [table.header, *table.rows]]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    pads = [str.rjust if holds_figures(table, i) else str.ljust for i in range(len(widths))]
    body = [
        "  ".join(pad(cell, width) for pad, cell, width in zip(pads, line, widths)).rstrip()
        for line in lines
    ]
    return "\n".join([printable(table.title), *body])


def remarks(section: Section) -> list[str]:
    return [*section.notes, section.method] if section.method else section.notes


def as_text(section: Section) -> str:
    return "\n\n".join([*map(table_as_text, section.tables), *map(printable, remarks(section))])


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_|<>\[\]&~$#])", r"\\\1", printable(text))


def table_as_markdown(table: Table) -> str:
    rule = ["--:" if holds_figures(table, i) else "---" for i in range(len(table.header))]
    lines = [[markdown_text(cell) for cell in row] for row in [table.header, *table.rows]]
    lines.insert(1, rule)
    body = ["| " + " | ".join(line) + " |" for line in lines]
    return "\n".join([f"**{markdown_text(table.title)}**", "", *body])


def as_markdown(section: Section) -> str:
    parts = [*map(table_as_markdown, section.tables), *map(markdown_text, remarks(section))]
    return "\n\n".join(parts)


def splice(page: str, section: Section) -> str:
    """Replaces what stands between a section's two markers, and nothing else."""
    opening, closing = f"<!-- bench:{section.name} -->", f"<!-- /bench:{section.name} -->"
    before, _, rest = page.partition(opening)
    _, found, after = rest.partition(closing)
    if not found:
        raise BenchError(f"the page lacks the markers {opening} and {closing}")
    return f"{before}{opening}\n\n{as_markdown(section)}\n\n{closing}{after}"
