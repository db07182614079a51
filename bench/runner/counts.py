"""Figures that are counted, not timed: instructions, system calls and page faults."""

import tempfile
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from .allocators import FINE, PRIVATE, Allocator
from .delays import prefaulted
from .report import BenchError, Section, Table, Target, at_most
from .session import Command, Session, progress, require, side_by_side

COUNTED = "counted_calls"  # in probes/scaling.c
HEAPS = {"live": ("live blocks", 20_000), "holes": ("holes", 2_000)}
GROWTH = 10
GROWTH_LIMIT = 1.2
INSTRUCTION_LIMIT = 28

MARK = "bench-mark"  # in probes/quiet.c
QUIET_STEPS = 1_000_000


def instructions_below(profile: Iterable[str], function: str) -> int:
    """What a function's callees cost, from a callgrind profile with uncompressed names."""
    total, inside, after_call = 0, False, False
    for line in profile:
        if line.startswith("fn="):
            inside = line[3:].startswith(function)
        elif inside and after_call:
            total += sum(map(int, line.split()[1:2]))
        after_call = line.startswith("calls=")
    if total == 0:
        raise BenchError(f"callgrind saw no calls from {function}; is bench/probe stripped?")
    return total


def instructions_per_call(session: Session, allocator: Allocator, heap: str, count: int) -> float:
    if allocator.ours:  # valgrind's address space is smaller than a big machine's RAM
        allocator = allocator.with_settings(SLABMALLOC_SIZE="2g")
    with tempfile.NamedTemporaryFile("r", prefix="slabmalloc-bench-") as profile:
        argv = [require("valgrind"), "--tool=callgrind", "--quiet", "--compress-strings=no",
                f"--callgrind-out-file={profile.name}", session.tool("probe"), heap, str(count)]
        calls = session.run(Command(f"callgrind of {heap}", argv), allocator).json()["calls"]
        lines = Path(profile.name).read_text(errors="replace").splitlines()
    return instructions_below(lines, COUNTED) / int(calls)


def scaling(session: Session, section: Section) -> None:
    measures = [f"instructions per call at {GROWTH} times the {what}" for what, _ in HEAPS.values()]
    few_blocks = Target(f"instructions per call, {HEAPS['live'][1]:,} live blocks",
                        f"at most {INSTRUCTION_LIMIT}")
    section.targets = [few_blocks, *(at_most(measure, GROWTH_LIMIT, None) for measure in measures)]
    allocators = [each for each in session.subjects() if not each.shared]
    if FINE in session.allocators and not session.quick:
        allocators.append(session.allocators[FINE])
    rows = []
    for allocator in allocators:
        progress(f"scaling: {allocator.name} under callgrind")
        figures = section.data[allocator.name] = {
            heap: side_by_side(partial(instructions_per_call, session, allocator, heap),
                               [few, few * GROWTH])
            for heap, (_, few) in HEAPS.items()
        }
        rows.append([allocator.name])
        for small, large in figures.values():
            rows[-1] += [f"{small:.1f}", f"{large:.1f}", f"{large / small:.2f}"]
    header = ["allocator"]
    for what, few in HEAPS.values():
        header += [f"{few:,} {what}", f"{few * GROWTH:,}", "ratio"]
    section.tables.append(Table("Instructions per call", header, rows))
    if PRIVATE in section.data:
        count = section.data[PRIVATE]["live"][0]
        few_blocks.judge(f"{count:.1f}", count <= INSTRUCTION_LIMIT)
        section.targets[1:] = [
            at_most(measure, GROWTH_LIMIT, large / small)
            for measure, (small, large) in zip(measures, section.data[PRIVATE].values())
        ]


def calls_between_marks(trace: list[str]) -> list[str]:
    marks = [place for place, line in enumerate(trace) if f'"{MARK}"' in line]
    if len(marks) != 2:
        raise BenchError(f"strace's log has {len(marks)} marks instead of 2")
    return [line.partition("(")[0] for line in trace[marks[0] + 1:marks[1]]]


def kernel_entries(session: Session, allocator: Allocator) -> Any:
    with tempfile.NamedTemporaryFile("r", prefix="slabmalloc-bench-") as trace:
        argv = [require("strace"), "-o", trace.name, session.tool("probe"), "quiet",
                str(QUIET_STEPS // 10 if session.quick else QUIET_STEPS)]
        figures = session.run(Command("strace", argv), allocator).json()
        calls = calls_between_marks(trace.read().splitlines())
    return {**figures, "system_calls": len(calls), "names": sorted(set(calls))}


def prefault(session: Session, section: Section) -> None:
    """The row for default settings shows that the instrument does see calls and faults."""
    calls, faults = section.targets = [
        Target("system calls under SLABMALLOC_PREFAULT", "none"),
        Target("page faults under SLABMALLOC_PREFAULT", "none"),
    ]
    ready = prefaulted(session.need(PRIVATE), "256m")
    for allocator in session.need(PRIVATE), ready:
        section.data[allocator.name] = kernel_entries(session, allocator)
    rows = [
        [name, f"{each['calls']:,}", f"{each['faults']:,}", f"{each['system_calls']:,}",
         ", ".join(each["names"]) or "none"]
        for name, each in section.data.items()
    ]
    header = ["allocator", "calls", "page faults", "system calls", "which"]
    section.tables.append(Table("Entries to the kernel after start-up", header, rows))
    for target, key in (calls, "system_calls"), (faults, "faults"):
        target.judge(str(section.data[ready.name][key]), section.data[ready.name][key] == 0)
