"""What goes back to the system after a spike."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from . import machine
from .allocators import PRIVATE, RIVALS, Allocator
from .report import Section, Table, Target, Unavailable
from .session import Command, Session, progress, side_by_side

SPIKE_MIB = 1024  # as in probes/spike.c
ROOM_MIB = 2048  # what one spike may take, rounding included
WATCHED_SECONDS = 10
SHOWN_SECONDS = [0, 1, 2, 5, 10]
KEPT_LIMIT = 0.10
REFAULT_LIMIT = 0.01


def probe(session: Session, allocator: Allocator, name: str, number: int) -> Any:
    if allocator.shared:
        allocator = allocator.with_settings(SLABMALLOC_SIZE=f"{ROOM_MIB}m")
    return session.run(Command(name, [session.tool("probe"), name, str(number)]), allocator).json()


def watch_spikes(session: Session, allocators: list[Allocator], room: int) -> dict[str, Any]:
    """Side by side where memory allows: nothing is timed, and the processes mostly sleep."""
    progress(f"spike: watching RSS for {WATCHED_SECONDS} s")
    with ThreadPoolExecutor(max(1, room // 2)) as threads:
        runs = {each.name: threads.submit(probe, session, each, "spike", WATCHED_SECONDS)
                for each in allocators}
        return {name: run.result() for name, run in runs.items()}


def spike_row(name: str, figures: Any) -> list[str]:
    watched = figures["spike"]
    kibs = [watched["before"], watched["top"], *(watched["after"][at] for at in SHOWN_SECONDS)]
    trimmed = f"{figures['trim']['trimmed'] / 1024:,.0f}" if "trim" in figures else "-"
    return [name, *(f"{kib / 1024:,.0f}" for kib in kibs), trimmed, f"{refaulted(figures):.1%}"]


def refaulted(figures: Any) -> float:
    steady = figures["steady"]
    return float(steady["faults"] / steady["laps"] / steady["pages_per_lap"])


def judge_kept(target: Target, figures: Any, resident_kib: int) -> None:
    kept = (resident_kib - figures["before"]) / figures["spike_kib"]
    target.judge(f"{kept:.1%}", kept <= KEPT_LIMIT)


def spike(session: Session, section: Section) -> None:
    later, trimmed, threads, refaults = section.targets = [
        Target(f"spike still resident after {WATCHED_SECONDS} s", f"at most {KEPT_LIMIT:.0%}"),
        Target("spike still resident after malloc_trim", f"at most {KEPT_LIMIT:.0%}"),
        Target("background threads", "none"),
        Target("pages refaulted in each lap of a steady loop", f"under {REFAULT_LIMIT:.0%}"),
    ]
    allocators = session.subjects()
    if shutil.disk_usage("/dev/shm").free < ROOM_MIB << 20:
        allocators = [allocator for allocator in allocators if not allocator.shared]
        section.notes.append(f"A spike in the shared heap needs {ROOM_MIB} MiB in /dev/shm.")
    room = machine.available_memory_kib() // (ROOM_MIB * 1024)  # for so many spikes
    if room < 1:
        raise Unavailable(f"it needs {ROOM_MIB} MiB of free memory")
    watched = watch_spikes(session, allocators, room)

    def measure(allocator: Allocator) -> Any:
        progress(f"spike: malloc_trim and a steady loop on {allocator.name}")
        long_enough = allocator.name == PRIVATE and not session.quick
        figures = {
            "spike": watched[allocator.name],
            "steady": probe(session, allocator, "steady", WATCHED_SECONDS if long_enough else 1),
        }
        if allocator.name not in RIVALS:  # in those, the call reaches glibc's idle heap
            figures["trim"] = probe(session, allocator, "trim", SPIKE_MIB)
        return figures

    section.data = dict(zip(watched, side_by_side(measure, allocators, most=min(room, 2))))
    header = ["allocator", "before", "top", *(f"{at} s" for at in SHOWN_SECONDS), "malloc_trim",
              "steady loop refaults"]
    rows = [spike_row(name, figures) for name, figures in section.data.items()]
    section.tables.append(Table("RSS in MiB around a 1 GiB spike", header, rows))
    if ours := section.data.get(PRIVATE):
        judge_kept(later, ours["spike"], ours["spike"]["after"][WATCHED_SECONDS])
        judge_kept(trimmed, ours["trim"], ours["trim"]["trimmed"])
        threads.judge(str(ours["spike"]["threads"] - 1), ours["spike"]["threads"] == 1)
        refaults.judge(f"{refaulted(ours):.2%}", refaulted(ours) < REFAULT_LIMIT)
