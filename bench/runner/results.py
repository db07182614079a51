"""Results on disk: saving, loading, merging, and publishing in the documentation."""

import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from typing import Optional

from . import chart
from .report import BenchError, Section, as_markdown, printable, splice, verdicts
from .samples import Samples
from .sections import SECTIONS


def load(path: Path) -> list[Section]:
    try:
        return [Section.from_json(fields) for fields in json.loads(path.read_text())["sections"]]
    except (ValueError, KeyError, TypeError):
        raise BenchError(f"{path} is not a result of this benchmark") from None


def merge(sections: list[Section]) -> list[Section]:
    """A later section replaces an earlier one of its name, unless only the later one failed."""
    kept: dict[str, Section] = {}
    for section in sections:
        earlier = kept.get(section.name)
        if earlier is None or earlier.failed or not section.failed:
            kept[section.name] = section
    return list(kept.values())


def chart_of(sections: list[Section]) -> Optional[str]:
    for section in sections:
        if section.name == "workloads" and section.data:
            return chart.draw(Samples(section.data["runs"]))
    return None


def save(sections: list[Section], stem: Path) -> None:
    """Each file is replaced whole, so that an interruption cannot cost the earlier sections."""
    files = {
        "json": json.dumps({"sections": [asdict(each) for each in sections]}, indent=1) + "\n",
        "md": "\n\n".join(map(as_markdown, [verdicts(sections), *sections])) + "\n",
        "svg": chart_of(sections),
    }
    for suffix, content in files.items():
        if content is not None:
            new = Path(f"{stem}.{suffix}.new")
            new.write_text(content, encoding="utf-8")
            new.replace(f"{stem}.{suffix}")


def placed(sections: list[Section], place: str) -> Section:
    tables = [table for section in sections for table in section.tables if table.place == place]
    return Section(place, tables, notes=[] if tables else ["None in this run."])


def publish(sections: list[Section], top: Path) -> None:
    """All of the figures are replaced, so that verdicts and tables cannot disagree."""
    missing = [name for name in SECTIONS if name not in [each.name for each in sections]]
    if missing:
        raise BenchError(f"only a whole run can be published; this lacks {', '.join(missing)}")
    page = (top / "docs/benchmarks.md").read_text(encoding="utf-8")
    own = [replace(each, tables=[table for table in each.tables if not table.place])
           for each in sections]
    for section in [*own, verdicts(sections), placed(sections, "losses")]:
        page = splice(page, section)
    readme = splice((top / "README.md").read_text(encoding="utf-8"), placed(sections, "headline"))
    files = {"docs/benchmarks.md": page, "docs/benchmarks.svg": chart_of(sections),
             "README.md": readme}
    for name, content in files.items():
        if content is not None:
            (top / name).write_text(content, encoding="utf-8")
            print(printable(f"updated {top / name}"), file=sys.stderr)
