"""What a budget costs: time beside the private heap, and a pre-forking server beside glibc."""

import json
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import median

from . import stats, workloads
from .allocators import BASELINE, PRIVATE, Allocator
from .report import BenchError, Section, Table, ratio_at_most
from .session import SOURCE, Command, Run, Session, in_turn, progress, require

BUDGET = "slab-budget"
FINE_BUDGET = "slab-budget-fine"
SIZE = "8g"
MOST_ROUNDS = 5
# Those that take and free pages most often, and some ordinary ones.
WORKLOADS = ["small-8", "medium", "scratch-8", "buffer-8", "live-buffers-1", "realloc", "phases",
             "perl"]
TARGETS = {
    "time": ("time in a budget against the private heap", 1.03),
    "fork_seconds": ("fork of a pre-forking server in a budget against glibc", 1.10),
    "pss_kib": ("summed PSS of that server against glibc", 1.10),
}


def slabmalloc(session: Session, *arguments: str) -> str:
    done = subprocess.run([str(session.build / "slabmalloc"), *arguments], capture_output=True,
                          text=True, check=False)
    if done.returncode != 0:
        raise BenchError(done.stderr.strip())
    return done.stdout


def run(session: Session, command: Command, allocator: Allocator) -> Run:
    """Each run in a budget gets a new one, whose peak then proves that the run was charged."""
    if allocator.name not in (BUDGET, FINE_BUDGET):
        return session.run(command, allocator)
    with new_budget(session) as path:
        result = session.run(command, allocator.with_settings(SLABMALLOC_BUDGET=path))
        figures = json.loads(slabmalloc(session, "stat", "--json", path))["budgets"][0]
    if figures["peak_bytes"] == 0 or figures["used_bytes"] != 0:
        raise BenchError(f"{command.name} was not charged to the budget, or still is")
    return result


@contextmanager
def new_budget(session: Session) -> Iterator[str]:
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as folder:
        path = f"{folder}/budget"
        slabmalloc(session, "create", "--budget", path, SIZE)
        try:
            yield path
        finally:
            slabmalloc(session, "remove", path)


def in_rounds(session: Session, command: Command, allocators: list[Allocator]
              ) -> dict[str, list[Run]]:
    progress(f"budget: {command.name}")
    runs: dict[str, list[Run]] = {each.name: [] for each in allocators}
    for turn in range(min(session.rounds, MOST_ROUNDS)):
        for each in in_turn(allocators, turn):
            runs[each.name].append(run(session, command, each))
    return runs


def time_workloads(session: Session, section: Section, pair: list[Allocator]) -> stats.Ratio:
    times = section.data["seconds"] = {}
    rows = []
    for command in workloads.commands_for(session, WORKLOADS, section):
        runs = in_rounds(session, command, pair)
        if len({each.digest for series in runs.values() for each in series}) != 1:
            raise BenchError(f"{command.name} gave another result in a budget")
        seconds = times[command.name] = {
            name: [each.cost["seconds"] for each in series] for name, series in runs.items()}
        rows.append([command.name, f"{median(seconds[PRIVATE]) * 1000:.1f}",
                     stats.paired_ratio([seconds[BUDGET]], [seconds[PRIVATE]]).text()])
    section.tables.append(Table("Time in a budget", ["workload", "private heap, ms", "ratio"],
                                rows))
    return stats.paired_ratio([each[BUDGET] for each in times.values()],
                              [each[PRIVATE] for each in times.values()])


def serve(session: Session, section: Section, allocators: list[Allocator]
          ) -> dict[str, stats.Ratio]:
    argv = [require("python3"), "-B", "-s", str(SOURCE / "budget/prefork.py"),
            "5000" if session.quick else "40000"]
    command = Command("pre-forking server", argv, {"PYTHONMALLOC": "malloc", "PYTHONHASHSEED": "0"})
    runs = in_rounds(session, command, allocators)
    figures = section.data["server"] = {
        measure: {name: [each.json()[measure] for each in series] for name, series in runs.items()}
        for measure in ("fork_seconds", "pss_kib")}
    rows = [[name, f"{median(figures['fork_seconds'][name]) * 1000:.2f}",
             f"{median(figures['pss_kib'][name]) / 1024:.1f}"] for name in runs]
    section.tables.append(Table("A master and eight workers",
                                ["allocator", "one fork, ms", "summed PSS, MiB"], rows))
    return {measure: stats.paired_ratio([series[BUDGET]], [series[BASELINE]])
            for measure, series in figures.items()}


def cost(session: Session, section: Section) -> None:
    section.targets = [ratio_at_most(*target, None) for target in TARGETS.values()]
    private = session.need(PRIVATE)
    charged = replace(private, name=BUDGET)
    fine = replace(private, name=FINE_BUDGET).with_settings(SLABMALLOC_CLASSES="fine")
    ratios = {"time": time_workloads(session, section, [private, charged]),
              **serve(session, section, [session.need(BASELINE), private, charged, fine])}
    section.targets = [ratio_at_most(*target, ratios[key]) for key, target in TARGETS.items()]
