"""Takes the measurements that were asked for, and writes the report."""

import json
import shlex
import signal
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import Optional

from . import allocators, chart, machine, timing, workloads
from .options import chosen_allocators, parse
from .report import (BenchError, Section, Unavailable, as_markdown, as_text, printable, splice,
                     verdicts)
from .sections import PROBES, SECTIONS
from .session import SOURCE, Command, Session, progress

FULL_ROUNDS, QUICK_ROUNDS = 7, 3


def time_workloads(session: Session, names: list[str]) -> Section:
    commands, notes = [], []
    for name in names:
        try:
            commands.append(workloads.command_for(session, name))
        except Unavailable as reason:
            notes.append(f"Left out: {reason}.")
    if not commands:
        raise BenchError(" ".join(notes))
    samples = timing.interleave(session, commands)
    section = timing.summarise(samples)
    section.notes = notes
    section.targets = [target for target in timing.targets(samples)
                       if target.met is not None or names == workloads.NAMES]
    return section


def time_command(session: Session, options: Namespace) -> Section:
    command = Command(shlex.join(options.command), options.command,
                      stdin=str(options.stdin or Command.stdin))
    return timing.summarise(timing.interleave(session, [command], not options.any_output))


def probe(session: Session, name: str) -> Section:
    section = Section(name)
    progress(name)
    try:
        PROBES[name](session, section)
    except Unavailable as reason:
        section.notes.append(f"Not measured ({name}): {reason}.")
    except BenchError as error:  # the other sections are still worth having
        section.notes.append(f"FAILED ({name}): {error}")
        section.failed = True
    return section


def measure(options: Namespace) -> Iterator[Section]:
    rounds = options.rounds or (QUICK_ROUNDS if options.quick else FULL_ROUNDS)
    session = Session(options.build.resolve(), chosen_allocators(options), rounds, options.quick,
                      options.shared_size)
    notes = []
    if options.allocators is None:  # one that was asked for by name must work
        if absent := [name for name in allocators.NAMES if name not in session.allocators]:
            notes.append(f"Not installed, and left out: {', '.join(absent)}.")
        notes += session.drop_unusable_zone()
    yield replace(machine.describe(session), notes=notes)
    if options.command:
        yield time_command(session, options)
        return
    names = options.sections or ([] if options.workloads else SECTIONS)
    if options.workloads or "workloads" in names:
        yield time_workloads(session, options.workloads or workloads.NAMES)
    yield from (probe(session, name) for name in names if name in PROBES)


def load(path: Path) -> list[Section]:
    try:
        return [Section.from_json(fields) for fields in json.loads(path.read_text())["sections"]]
    except (ValueError, KeyError, TypeError):
        raise BenchError(f"{path} is not a result of this benchmark") from None


def chart_of(sections: list[Section]) -> Optional[str]:
    for section in sections:
        if section.name == "workloads":
            return chart.draw(timing.Samples(section.data["runs"]))
    return None


def default_stem(options: Namespace) -> Path:
    """A filtered run never overwrites a complete one."""
    if options.command:
        kind = "command"
    elif options.sections or options.workloads or options.allocators:
        kind = "partial"
    else:
        kind = "quick" if options.quick else "full"
    return Path(options.build, "bench/results", kind)


def save(sections: list[Section], stem: Path) -> None:
    files = {
        "json": json.dumps({"sections": [asdict(each) for each in sections]}, indent=1) + "\n",
        "md": "\n\n".join(map(as_markdown, [*sections, verdicts(sections)])) + "\n",
        "svg": chart_of(sections),
    }
    for suffix, content in files.items():
        if content is not None:
            Path(f"{stem}.{suffix}").write_text(content, encoding="utf-8")
            print(printable(f"wrote {stem}.{suffix}"), file=sys.stderr)


def publish(sections: list[Section], docs: Path) -> None:
    """The page shows one run, so that its verdicts and its tables cannot disagree."""
    missing = [name for name in SECTIONS if name not in [each.name for each in sections]]
    if missing:
        raise BenchError(f"only a whole run can be published; this lacks {', '.join(missing)}")
    page = (docs / "benchmarks.md").read_text(encoding="utf-8")
    for section in [*sections, verdicts(sections)]:
        page = splice(page, section)
    (docs / "benchmarks.svg").write_text(chart_of(sections) or "", encoding="utf-8")
    (docs / "benchmarks.md").write_text(page, encoding="utf-8")
    print(printable(f"updated {docs}/benchmarks.md and benchmarks.svg"), file=sys.stderr)


def show(section: Section) -> None:
    progress("")
    if text := as_text(section):
        print(text, end="\n\n", flush=True)


def report(options: Namespace) -> None:
    stem = options.output or (None if options.load else default_stem(options))
    if stem:
        stem.parent.mkdir(parents=True, exist_ok=True)
    sections = []
    try:
        for section in load(options.load) if options.load else measure(options):
            show(section)
            sections.append(section)
    finally:
        # A late failure does not cost the minutes of figures before it.
        progress("")
        if stem and len(sections) > 1:
            save(sections, stem)
    show(verdicts(sections))
    if failures := [section.name for section in sections if section.failed]:
        raise BenchError(f"these sections failed: {', '.join(failures)}")
    if options.publish:
        publish(sections, SOURCE.parent / "docs")


def main(arguments: list[str]) -> int:
    options = parse(arguments, SECTIONS)
    for ending in signal.SIGTERM, signal.SIGHUP:  # unwind, so that zones are removed
        signal.signal(ending, signal.default_int_handler)
    try:
        report(options)
    except (BenchError, OSError) as error:
        print(printable(f"bench/compare: {error}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0
