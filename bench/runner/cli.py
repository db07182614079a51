"""Takes the measurements that were asked for, and reports them."""

import os
import resource
import shlex
import signal
import sys
import time
import traceback
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from . import allocators, machine, results, timing
from .options import chosen_allocators, parse
from .report import BenchError, Section, Unavailable, as_text, printable, verdicts
from .sections import NOT_QUICK, PROBES, SECTIONS
from .session import SOURCE, Command, Session, progress

FULL_ROUNDS, QUICK_ROUNDS = 7, 1

Probe = Callable[[Session, Section], None]


def take(session: Session, name: str, probe: Probe) -> Section:
    """Whatever goes wrong in one section, the others are still worth having."""
    section = Section(name)
    progress(name)
    start, load = time.monotonic(), os.getloadavg()[0]
    try:
        probe(session, section)
    except Unavailable as reason:
        section.notes.append(f"Not measured ({name}): {reason}.")
    except (BenchError, OSError) as error:
        section.fail(error)
    except Exception as error:
        traceback.print_exc()
        section.fail(f"a fault in the runner: {error!r}")
    section.method = machine.method(session, time.monotonic() - start, load)
    return section


def chosen_probes(options: Namespace) -> dict[str, Probe]:
    if options.command:
        command = Command(shlex.join(options.command), options.command,
                          stdin=str(options.stdin or Command.stdin), time_limit=None)
        return {"workloads": partial(timing.own_command, command, not options.any_output)}
    everything = [name for name in SECTIONS if not (options.quick and name in NOT_QUICK)]
    names = options.sections or ([] if options.workloads else everything)
    probes = {name: PROBES[name] for name in names}
    if options.workloads:
        probes["workloads"] = partial(timing.chosen, options.workloads)
    return probes


def measure(options: Namespace) -> Iterator[Section]:
    rounds = options.rounds or (QUICK_ROUNDS if options.quick else FULL_ROUNDS)
    session = Session(options.build.resolve(), chosen_allocators(options), rounds, options.quick,
                      options.shared_size)
    notes = []
    if options.allocators is None:  # one that was asked for by name must work
        if absent := [name for name in allocators.NAMES if name not in session.allocators]:
            notes.append(f"Not installed, and left out: {', '.join(absent)}.")
        notes += session.drop_unusable()
    yield replace(machine.describe(session), notes=notes)
    for name, probe in chosen_probes(options).items():
        yield take(session, name, probe)


def default_stem(options: Namespace) -> Path:
    """A filtered run never overwrites a complete one."""
    if options.command:
        kind = "command"
    elif (options.sections and not options.update) or options.workloads or options.allocators:
        kind = "partial"
    else:
        kind = "quick" if options.quick else "full"
    return Path(options.build, "bench/results", kind)


def show(section: Section) -> None:
    progress("")
    if text := as_text(section):
        print(text, end="\n\n", flush=True)


def report(options: Namespace) -> None:
    stem = options.output or (default_stem(options) if options.update or not options.load else None)
    kept, sections = [], []
    if stem:
        stem.parent.mkdir(parents=True, exist_ok=True)
        if options.update and Path(f"{stem}.json").exists():
            kept = results.load(Path(f"{stem}.json"))
    loaded = results.merge([each for path in options.load or [] for each in results.load(path)])
    for section in loaded if options.load else measure(options):
        show(section)
        sections.append(section)
        if stem and len(sections) > 1:  # at once, so that an interruption loses one section
            results.save(results.merge(kept + sections), stem)
    show(verdicts(sections))
    if stem:
        print(printable(f"wrote {stem}.json and its tables"), file=sys.stderr)
    if options.publish:
        results.publish(results.merge(kept + sections), SOURCE.parent)
    if failed := [section for section in sections if section.failed]:
        raise BenchError(f"these sections failed: {', '.join(each.name for each in failed)}. "
                         + " ".join(note for each in failed for note in each.notes))


def main(arguments: list[str]) -> int:
    options = parse(arguments, SECTIONS)
    for ending in signal.SIGTERM, signal.SIGHUP:  # unwind, so that zones are removed
        signal.signal(ending, signal.default_int_handler)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # programs are starved of memory on purpose
    try:
        report(options)
    except (BenchError, OSError) as error:
        print(printable(f"bench/compare: {error}"), file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0
