"""How often each workload takes the heap's locks, by the heap's own counters."""

import json
import tempfile
from dataclasses import replace

from . import workloads
from .allocators import PRIVATE, SHARED, Allocator
from .classes import count_calls
from .report import BenchError, Section, Table, Target, Unavailable
from .session import Command, Session, progress

LIMIT = 2  # for each 1,000 calls
THREADS = 64
ALSO_ON_MANY_THREADS = ["free-at-random", "server", "producer-consumer", "mixed-8", "medium"]
MANY_THREADS_ZONE = "2g"
COUNTERS = {"run lock": "run_lock_acquisitions", "all locks": "lock_acquisitions",
            "contended": "lock_contentions"}


def count_locks(session: Session, command: Command, heap: Allocator) -> dict[str, float]:
    """For each 1,000 calls, in the process that took the most."""
    with tempfile.NamedTemporaryFile("r", prefix="slabmalloc-bench-") as record:
        settings = {**command.settings, "SLABMALLOC_STATS": f"json:{record.name}"}
        output = session.run(replace(command, settings=settings), heap).output
        reports = [json.loads(line) for line in record]
    if not reports:
        raise BenchError(f"{command.name} ended without a report from the heap")
    if command.name in workloads.GROUPS[workloads.PROGRAMS]:
        counted, _ = count_calls(session, command)
        calls = counted["allocations"] + counted["frees"]
    else:
        calls = int(output.split()[0])
    return {label: 1000 * max(report[key] for report in reports) / calls
            for label, key in COUNTERS.items()}


def on_many_threads(session: Session, name: str) -> Command:
    workload = replace(workloads.SYNTHETICS[name], threads=THREADS)
    command = workload.command(session, f"{name}, on {THREADS} threads")
    return replace(command, zone_size=MANY_THREADS_ZONE)


def judge(target: Target, counts: dict[str, float]) -> None:
    worst = max(counts, key=lambda name: counts[name])
    over = sum(count >= LIMIT for count in counts.values())
    target.judge(f"{counts[worst]:.2f}: {worst}; {over} of {len(counts)} over", over == 0)


def locks(session: Session, section: Section) -> None:
    targets = {name: Target(f"{name}: run lock per 1,000 calls, worst workload", f"under {LIMIT}")
               for name in (PRIVATE, SHARED)}
    section.targets = list(targets.values())
    heaps = [session.allocators[name] for name in targets if name in session.allocators]
    if not heaps:
        raise Unavailable("only slabmalloc counts its locks")

    def figures(command: Command) -> dict[str, dict[str, float]]:
        progress(f"locks: {command.name}")
        try:
            return {heap.name: count_locks(session, command, heap) for heap in heaps}
        except BenchError as error:
            section.fail(error)
            return {}

    commands = workloads.commands_for(session, workloads.NAMES, section)
    if not session.quick:
        commands += [on_many_threads(session, name) for name in ALSO_ON_MANY_THREADS]
    section.data = {command.name: counts for command in commands if (counts := figures(command))}
    rows = [[name, *(f"{count:.2f}" for heap in counts.values() for count in heap.values())]
            for name, counts in section.data.items()]
    header = ["workload", *(f"{heap.name}: {label}" for heap in heaps for label in COUNTERS)]
    section.tables.append(Table("Lock acquisitions per 1,000 calls", header, rows))
    if not section.notes:  # with a workload left out, the worst is unknown
        for heap in heaps:
            judge(targets[heap.name],
                  {name: counts[heap.name]["run lock"] for name, counts in section.data.items()})
