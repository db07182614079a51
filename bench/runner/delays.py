"""Short waits: single calls, and the start of a process."""

import json
import subprocess
from dataclasses import replace
from pathlib import Path
from statistics import median
from typing import Any

from .allocators import BASELINE, PRIVATE, Allocator, untuned_environment
from .report import BenchError, Section, Table, Target, at_most
from .session import Command, Session, in_turn, progress

LATENCY_STEPS = 400_000
COLD_BLOCKS = 100_000
FREE_LIMIT_NS = 45
RANKS = ["p50", "p99.9", "max"]

EMPTY = "empty library"
ARENA_SIZES = ["1m", "256m", "16g", "1024g"]
STARTS_PER_BATCH = 10
BATCHES_PER_ROUND = 2
# /bin/true never calls malloc, unless it has something to print.
STARTERS = {"idle": ["/bin/true"], "allocating": ["/bin/true", "--version"]}
START_TIME_LIMIT = 1.15
START_RSS_LIMIT_KIB = 300


def prefaulted(ours: Allocator, size: str) -> Allocator:
    return replace(ours.with_settings(SLABMALLOC_PREFAULT="1", SLABMALLOC_SIZE=size),
                   name=f"{ours.name}, prefaulted")


def time_calls(session: Session, probe: str, amount: int) -> dict[str, list[Any]]:
    allocators = session.subjects()
    if probe == "latency" and PRIVATE in session.allocators:
        allocators.append(prefaulted(session.allocators[PRIVATE], "256m"))
    command = Command(probe, [session.tool("probe"), probe, str(amount)])
    runs: dict[str, list[Any]] = {allocator.name: [] for allocator in allocators}
    for turn in range(session.rounds):
        progress(f"{probe}, round {turn + 1}/{session.rounds}")
        for allocator in in_turn(allocators, turn):
            runs[allocator.name].append(session.run(command, allocator).json())
    return runs


def latency_table(title: str, runs: dict[str, list[Any]], calls: list[str]) -> Table:
    def cells(results: list[Any], call: str) -> list[str]:
        return [f"{median(result[call][rank] for result in results):,.0f}" for rank in RANKS]

    rows = [[name, *(cell for call in calls for cell in cells(results, call))]
            for name, results in runs.items()]
    clock = cells([result for results in runs.values() for result in results], "clock")
    rows.append(["the clock alone", *clock * len(calls)])
    header = ["allocator", *(f"{call} {rank}" for call in calls for rank in RANKS)]
    return Table(f"{title}, in ns with the clock", header, rows)


def latency(session: Session, section: Section) -> None:
    probes = [("latency", LATENCY_STEPS, "One call in a heap that fills and drains",
               ["malloc", "free"]),
              ("cold", COLD_BLOCKS, "One free after the processor's caches were emptied", ["free"])]
    section.targets = [Target(f"median free {when}", f"at most {FREE_LIMIT_NS} ns")
                       for when in ("of a cold block", "after the caches were emptied")]
    for target, (probe, amount, title, calls) in zip(section.targets, probes):
        runs = section.data[probe] = time_calls(session, probe, amount)
        section.tables.append(latency_table(title, runs, calls))
        if PRIVATE in runs:
            typical = median(result["free"]["p50"] for result in runs[PRIVATE])
            target.judge(f"{typical:.0f} ns", typical <= FREE_LIMIT_NS)


def starters(session: Session) -> list[Allocator]:
    ours = session.need(PRIVATE)
    sized = [replace(ours.with_settings(SLABMALLOC_SIZE=size), name=f"{PRIVATE}, {size} arena")
             for size in ARENA_SIZES]
    others = [each for each in session.subjects() if each is not ours and not each.shared]
    return [Allocator(EMPTY, Path(session.tool("empty.so"))), ours, *sized, *others]


def start_batch(session: Session, allocator: Allocator, argv: list[str]) -> Any:
    """identify.so is not loaded here, as it would cost more than what is measured. A library
    that cannot be loaded shows as the dynamic linker's warning."""
    settings = {**allocator.settings, "LD_PRELOAD": str(allocator.library or "")}
    done = subprocess.run(
        [session.tool("startup"), str(STARTS_PER_BATCH),
         *(f"{name}={value}" for name, value in settings.items()), "--", *argv],
        capture_output=True, text=True, env=untuned_environment(), check=False)
    if done.returncode != 0 or done.stderr:
        raise BenchError(f"start-up on {allocator.name}: {done.stderr.strip()}")
    return json.loads(done.stdout)


def time_starts(session: Session, allocators: list[Allocator], argv: list[str]
                ) -> dict[str, dict[str, float]]:
    batches: dict[str, list[Any]] = {allocator.name: [] for allocator in allocators}
    for turn in range(session.rounds * BATCHES_PER_ROUND):
        for allocator in in_turn(allocators, turn):
            batches[allocator.name].append(start_batch(session, allocator, argv))
    return {
        name: {
            "microseconds": median(ns for each in results for ns in each["nanoseconds"]) / 1000,
            "rss_kib": median(kib for each in results for kib in each["rss_kib"]),
        }
        for name, results in batches.items()
    }


def startup(session: Session, section: Section) -> None:
    time_measure = "start-up time against an empty library, worst arena size"
    rss_target = Target("start-up RSS above an empty library, worst arena size",
                        f"under {START_RSS_LIMIT_KIB} KiB")
    section.targets = [at_most(time_measure, START_TIME_LIMIT, None), rss_target]
    allocators = starters(session)
    for allocator in allocators[1:]:
        session.run(Command("start-up", STARTERS["allocating"]), allocator)

    for kind, argv in STARTERS.items():
        progress(f"start-up of {' '.join(argv)}")
        figures = section.data[kind] = time_starts(session, allocators, argv)
        empty = figures[EMPTY]
        rows = []
        for name, each in figures.items():
            each["time_ratio"] = each["microseconds"] / empty["microseconds"]
            each["more_kib"] = each["rss_kib"] - empty["rss_kib"]
            rows.append([f"none ({name})" if name == BASELINE else name,
                         f"{each['microseconds']:.0f}", f"{each['time_ratio']:.2f}",
                         f"{each['rss_kib']:,.0f}", f"{each['more_kib']:+,.0f}"])
        header = ["preload", "µs", "ratio", "RSS in KiB", "difference"]
        section.tables.append(Table(f"Start-up of {' '.join(argv)}", header, rows))

    ours = [each for name, each in section.data["idle"].items() if name.startswith(PRIVATE)]
    slowest = max(each["time_ratio"] for each in ours)
    largest = max(each["more_kib"] for each in ours)
    section.targets[0] = at_most(time_measure, START_TIME_LIMIT, slowest)
    rss_target.judge(f"{largest:.0f} KiB", largest < START_RSS_LIMIT_KIB)
