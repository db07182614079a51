"""Resident memory beside glibc's, on patterns that tempt an allocator to waste it."""

from collections.abc import Callable
from functools import partial
from statistics import median

from . import machine, postgres, workloads
from .allocators import BASELINE, PRIVATE, VARIANTS, Allocator
from .report import BenchError, Section, Table, Target, Unavailable
from .samples import BOUND, RSS, memory_bound_kib
from .session import Command, Session, in_turn, progress, require, side_by_side

# The probe, its number, and the row's label.
PATTERNS = [
    ("sparse", 2048, "one byte in each 2 MiB of a block of {:,} MiB"),
    ("large-buffers", 300, "{:,} buffers of 1 MiB, 200 bytes used in each"),
    ("small-buffers", 5000, "{:,} buffers of 16 KiB, 200 bytes used in each"),
    ("idle", 512, "a second after freeing a block of {:,} MiB"),
]
GROWTH_STEPS = 2400
POSTGRES_ROWS = 600_000
UNTOUCHED_MIB = 8192
ROOM_MIB = 5000  # for two sparse blocks in huge pages


def scaled(session: Session, amount: int) -> int:
    return amount // workloads.QUICK_DIVISOR if session.quick else amount


def probe_kib(session: Session, arguments: list[str], allocator: Allocator) -> float:
    command = Command(arguments[0], [session.tool("probe"), *arguments])
    return float(session.run(command, allocator).json()["rss_kib"])


def two_buffers_kib(session: Session, allocator: Allocator) -> float:
    argv = [require("python3"), "-B", "-s", str(workloads.INPUTS / "two_buffers.py"),
            str(scaled(session, GROWTH_STEPS))]
    return session.run(Command("two buffers", argv), allocator).cost[RSS]


def postgres_kib(session: Session, allocator: Allocator) -> float:
    return postgres.idle_session_kib(session, allocator, scaled(session, POSTGRES_ROWS))


def measure_rows(session: Session, section: Section, allocators: list[Allocator]) -> None:
    """The rows that cost most are taken only on the two allocators that the target is about."""
    pair = [session.need(BASELINE), session.need(PRIVATE)]
    rows: dict[str, tuple[Callable[[Allocator], float], list[Allocator]]] = {}
    for probe, number, label in PATTERNS:
        arguments = [probe, str(scaled(session, number))]
        label = label.format(scaled(session, number))
        rows[label] = partial(probe_kib, session, arguments), allocators
        rows[f"{label}, after dense use"] = \
            partial(probe_kib, session, [*arguments, "after-use"]), pair
    rows["two buffers that grow by realloc, at the peak"] = \
        partial(two_buffers_kib, session), allocators
    rows["an idle PostgreSQL session after one query"] = partial(postgres_kib, session), pair
    for label, (measure, columns) in rows.items():
        progress(f"patterns: {label}")
        try:
            kibs = side_by_side(measure, columns, most=2)
            section.data[label] = {each.name: kib for each, kib in zip(columns, kibs)}
        except Unavailable as reason:
            section.notes.append(f"Left out: {reason}.")
        except BenchError as error:
            section.fail(error)


def untouched_table(session: Session, allocators: list[Allocator]) -> Table:
    command = Command("untouched", [session.tool("probe"), "untouched", str(UNTOUCHED_MIB)])
    runs: dict[str, list[dict[str, int]]] = {each.name: [] for each in allocators}
    for turn in range(session.rounds):
        for each in in_turn(allocators, turn):
            runs[each.name].append(session.run(command, each).json())
    rows = [[name, f"{median(run['nanoseconds'] for run in results) / 1e6:.2f}",
             f"{median(run['rss_kib'] for run in results) / 1024:.1f}"]
            for name, results in runs.items()]
    return Table(f"malloc and free of {UNTOUCHED_MIB >> 10} GiB that is never touched",
                 ["allocator", "ms", "RSS in MiB"], rows)


def resident(session: Session, section: Section) -> None:
    target = Target("resident memory, every pattern", f"at most {BOUND}")
    section.targets = [target]
    available_mib = machine.available_memory_kib() >> 10
    if available_mib < scaled(session, ROOM_MIB):
        raise Unavailable(f"it needs {scaled(session, ROOM_MIB)} MiB of free memory")
    allocators = [each for each in session.allocators.values() if not each.shared
                  and (each.name == BASELINE or each.ours or each.name in VARIANTS)]
    if session.quick:
        allocators = [session.need(BASELINE), session.need(PRIVATE)]
    measure_rows(session, section, allocators)

    names = [each.name for each in allocators]
    bounds = {label: memory_bound_kib(kibs[BASELINE]) for label, kibs in section.data.items()}
    rows = [[label, f"{bounds[label] / 1024:,.0f}",
             *(f"{kibs[name] / 1024:,.0f}" if name in kibs else "-" for name in names)]
            for label, kibs in section.data.items()]
    section.tables.append(Table("Resident memory in MiB", ["pattern", "bound", *names], rows))
    over = [label for label, kibs in section.data.items() if kibs[PRIVATE] > bounds[label]]
    if over or not section.notes:
        target.judge(f"{len(over)} of {len(bounds)} over", not over)
    if available_mib > UNTOUCHED_MIB:
        plain = [each for each in allocators if each.name not in VARIANTS]
        section.tables.append(untouched_table(session, plain))
    else:
        section.notes.append("Left out: the untouched block, which this machine would refuse.")
