"""What the size classes cost real programs: rounding, and the smallest arena that works."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

from . import workloads
from .allocators import FINE, PRIVATE, Allocator
from .report import BenchError, Section, Table, at_most
from .session import Command, Run, Session, progress, side_by_side

FINE_LIMIT = 1.15
PRECISION, QUICK_PRECISION = 1.01, 1.10
# Of the bytes asked for. An interpreter that collects its garbage when refused can do with less.
SMALLEST, LARGEST = 0.7, 2.5
PATIENCE = 5  # times a program's usual time, since one that is out of memory may hang


def count_calls(session: Session, command: Command) -> tuple[dict[str, int], Run]:
    """What probes/rounding.c counted in the hungriest process, and the run itself."""
    with tempfile.NamedTemporaryFile("r", prefix="slabmalloc-bench-") as record:
        counter = Allocator("the counting preload", Path(session.tool("rounding.so")),
                            settings={"BENCH_ROUNDING": record.name})
        run = session.run(command, counter)
        processes = [[int(word) for word in line.split()] for line in record]
    if not processes:
        raise BenchError(f"{command.name} ended without running its destructors")
    names = ["requested", "in nginx's classes", "in glibc's chunks", "allocations", "frees"]
    return dict(zip(names, max(processes))), run


def smallest_arena(session: Session, command: Command, heap: Allocator, requested: int,
                   usual: Run) -> int:
    command = replace(command, time_limit=1 + PATIENCE * usual.cost["seconds"])

    def works(size: float) -> bool:
        try:
            limited = heap.with_settings(SLABMALLOC_SIZE=str(int(size)))
            return session.run(command, limited).digest == usual.digest
        except BenchError:
            return False

    fails, fits = SMALLEST * requested, LARGEST * requested
    while not works(fits):
        fails, fits = fits, 2 * fits
        if fits > 100 * requested:
            raise BenchError(f"{command.name} on {heap.name} works in no arena")
    while fits / fails > (QUICK_PRECISION if session.quick else PRECISION):
        middle = math.sqrt(fails * fits)
        fails, fits = (fails, middle) if works(middle) else (middle, fits)
    return int(fits)


def rounding(session: Session, section: Section) -> None:
    measure = f"{FINE}: smallest arena over the bytes asked for, real programs"
    section.targets = [at_most(measure, FINE_LIMIT, None)]
    names = [FINE] if session.quick else [PRIVATE, FINE]
    heaps = [session.allocators[name] for name in names if name in session.allocators]
    programs = workloads.GROUPS[workloads.PROGRAMS]

    def figures(command: Command) -> dict[str, int]:
        progress(f"rounding: {command.name}")
        try:
            peaks, usual = count_calls(session, command)
            return {**peaks, **{
                f"smallest arena, {heap.name}":
                    smallest_arena(session, command, heap, peaks["requested"], usual)
                for heap in heaps
            }}
        except BenchError as error:
            section.fail(error)
            return {}

    commands = workloads.commands_for(session, programs, section)
    section.data = {command.name: peaks for command, peaks
                    in zip(commands, side_by_side(figures, commands)) if peaks}
    if not section.data:
        return
    ways = ["in glibc's chunks", "in nginx's classes",
            *(f"smallest arena, {heap.name}" for heap in heaps)]
    means = {way: geometric_mean(peaks[way] / peaks["requested"] for peaks in section.data.values())
             for way in ways}
    rows = [[name, f"{peaks['allocations']:,}", f"{peaks['requested'] / (1 << 20):.1f}",
             *(f"{peaks[way] / peaks['requested']:.2f}" for way in ways)]
            for name, peaks in section.data.items()]
    rows.append(["geometric mean", "", "", *(f"{mean:.2f}" for mean in means.values())])
    section.tables.append(Table("Bytes needed over the peak of bytes asked for",
                                ["program", "allocations", "asked for, MiB", *ways], rows))
    if list(section.data) == programs:
        section.targets = [at_most(measure, FINE_LIMIT, means.get(f"smallest arena, {FINE}"))]
