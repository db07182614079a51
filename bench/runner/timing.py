"""Time and peak RSS of every workload on every allocator, interleaved."""

from dataclasses import dataclass
from statistics import median
from typing import Optional

from . import stats
from .allocators import BASELINE, PRIVATE, SHARED
from .report import BenchError, Section, Table, Target, at_most
from .session import Command, Session, in_turn, progress
from .workloads import GROUPS, NAMES, PROGRAMS, SYNTHETIC, SYNTHETICS

TIME = "seconds"
RSS = "peak_rss_kib"
EVERYTHING = "all workloads"

MEAN_LIMITS = [
    (TIME, SYNTHETIC, {BASELINE: 0.65, "jemalloc": 0.85, "mimalloc": 1.00}),
    (TIME, PROGRAMS, {BASELINE: 0.85, "jemalloc": 0.95, "mimalloc": 1.00}),
    (RSS, EVERYTHING, {"jemalloc": 1.00, BASELINE: 1.20}),
]
WORST_LIMIT = 1.10
SHARED_LIMIT = 1.15
MEMBERS = {**GROUPS, EVERYTHING: NAMES}


@dataclass
class Samples:
    """runs[workload][allocator] holds one cost for each round."""

    runs: dict[str, dict[str, list[dict[str, float]]]]

    @property
    def allocators(self) -> list[str]:
        return list(next(iter(self.runs.values())))

    def series(self, workload: str, allocator: str, measure: str) -> list[float]:
        return [cost[measure] for cost in self.runs[workload][allocator]]

    def grid(self, workloads: list[str], allocator: str, measure: str) -> list[list[float]]:
        return [self.series(workload, allocator, measure) for workload in workloads]

    def ratio(self, workloads: list[str], ours: str, theirs: str, measure: str) -> float:
        return stats.mean_ratio(
            self.grid(workloads, ours, measure), self.grid(workloads, theirs, measure)
        )

    def covers(self, workloads: list[str], *allocators: str) -> bool:
        return set(workloads) <= set(self.runs) and set(allocators) <= set(self.allocators)

    def means(self) -> dict[str, list[str]]:
        """The sets of workloads to average. A part of a group never goes by the group's name."""
        groups = {label: names for label, names in MEMBERS.items() if self.covers(names)}
        if len(self.runs) > 1 and list(self.runs) not in groups.values():
            groups[f"these {len(self.runs)}"] = list(self.runs)
        return groups


def interleave(session: Session, commands: list[Command], same_output: bool = True) -> Samples:
    """An untimed run on the first allocator warms the page cache and gives the expected output."""
    allocators = list(session.allocators.values())
    progress("warming up")
    expected = {command.name: session.run(command, allocators[0]).digest for command in commands}
    samples = Samples({name: {each.name: [] for each in allocators} for name in expected})
    for turn in range(session.rounds):
        for place, command in enumerate(commands):
            progress(f"round {turn + 1}/{session.rounds}, "
                     f"workload {place + 1}/{len(commands)}: {command.name}")
            for allocator in in_turn(allocators, turn):
                run = session.run(command, allocator)
                if same_output and run.digest != expected[command.name]:
                    raise BenchError(f"{command.name} on {allocator.name}: the output differs "
                                     f"from that of the first run, on {allocators[0].name}")
                samples.runs[command.name][allocator.name].append(run.cost)
    return samples


def figure(series: list[float], measure: str) -> str:
    if measure == RSS:
        return f"{median(series) / 1024:.1f}"
    spread = f" ({stats.spread(series):.0%})".rjust(6) if len(series) > 1 else ""
    return f"{median(series) * 1000:.1f}{spread}"


def medians_table(samples: Samples, measure: str, title: str) -> Table:
    rows = [
        [name, *(figure(samples.series(name, each, measure), measure) for each in by_allocator)]
        for name, by_allocator in samples.runs.items()
    ]
    return Table(title, ["workload", *samples.allocators], rows)


def ratios_table(samples: Samples, measure: str, what: str) -> Table:
    base, *others = samples.allocators
    lines = {name: [name] for name in samples.runs} if measure == TIME else {}
    lines.update({f"mean: {label}": names for label, names in samples.means().items()})
    rows = [
        [label, *(f"{samples.ratio(names, other, base, measure):.2f}" for other in others)]
        for label, names in lines.items()
    ]
    return Table(f"{what} relative to {base}; means are geometric", ["workload", *others], rows)


def mean_target(samples: Samples, measure: str, names: list[str], ours: str, theirs: str
                ) -> tuple[Optional[float], str]:
    """A ratio and how it varied, if all of its workloads were run."""
    if not samples.covers(names, ours, theirs):
        return None, ""
    rounds = stats.round_ratios(
        samples.grid(names, ours, measure), samples.grid(names, theirs, measure)
    )
    remark = f"(rounds {min(rounds):.2f} to {max(rounds):.2f})"
    return samples.ratio(names, ours, theirs, measure), remark if len(rounds) > 1 else ""


def worst(samples: Samples, names: list[str], ours: str, theirs: str
          ) -> tuple[Optional[float], str]:
    if not samples.covers(names, ours, theirs):
        return None, ""
    ratio, name = max((samples.ratio([name], ours, theirs, TIME), name) for name in names)
    return ratio, f"({name})"


def targets(samples: Samples) -> list[Target]:
    found = [
        at_most(f"{'time' if measure == TIME else 'peak RSS'}, {group}, against {rival}", limit,
                *mean_target(samples, measure, MEMBERS[group], PRIVATE, rival))
        for measure, group, limits in MEAN_LIMITS
        for rival, limit in limits.items()
    ]
    modest = [name for name, workload in SYNTHETICS.items() if not workload.big_blocks]
    return [
        *found,
        at_most("time, worst workload, against glibc", WORST_LIMIT,
                *worst(samples, NAMES, PRIVATE, BASELINE)),
        at_most("shared against private, small and medium, mean", SHARED_LIMIT,
                *mean_target(samples, TIME, modest, SHARED, PRIVATE)),
        at_most("shared against private, small and medium, worst", SHARED_LIMIT,
                *worst(samples, modest, SHARED, PRIVATE)),
    ]


def summarise(samples: Samples) -> Section:
    tables = [
        medians_table(samples, TIME, "Median time in ms (spread)"),
        ratios_table(samples, TIME, "Time"),
        medians_table(samples, RSS, "Median peak RSS in MiB"),
        ratios_table(samples, RSS, "Peak RSS"),
    ]
    summary = {
        name: {
            each: {
                "median_seconds": median(samples.series(name, each, TIME)),
                "spread": stats.spread(samples.series(name, each, TIME)),
                "median_peak_rss_kib": median(samples.series(name, each, RSS)),
            }
            for each in samples.allocators
        }
        for name in samples.runs
    }
    base = samples.allocators[0]
    means = {
        label: {
            each: {measure: samples.ratio(names, each, base, measure) for measure in (TIME, RSS)}
            for each in samples.allocators
        }
        for label, names in samples.means().items()
    }
    return Section(
        "workloads",
        [table for table in tables if table.rows and len(table.header) > 1],
        data={"summary": summary, "geometric_mean_ratios": means, "runs": samples.runs},
    )
