"""The sections that time whole workloads, and their tables."""

from dataclasses import replace
from typing import Optional

from . import stats, targets, workloads
from .allocators import BASELINE, PRIVATE
from .report import Section, Table
from .rounds import Plan, interleave
from .samples import BEST, BEST_IN_BOUND, EVERYTHING, RSS, TIME, Samples
from .session import Command, Session

SIDE_ROUNDS = 2
ROUNDS_WITHOUT_HUGE_PAGES = 3
HEADLINE_PEERS = [BEST, BASELINE, "jemalloc", "mimalloc"]


def cell(ratio: Optional[stats.Ratio], interval: bool = False) -> str:
    if ratio is None:
        return "-"
    return ratio.text() if interval else f"{ratio.value:.2f}"


def lines(samples: Samples) -> dict[str, list[str]]:
    """The rows of a table, and the workloads that each stands for."""
    return {**{name: [name] for name in samples.runs},
            **{f"mean: {label}": names for label, names in samples.means().items()}}


def absolute(samples: Samples, workload: str, allocator: str, measure: str) -> str:
    series = samples.series(workload, allocator, measure)
    if not series:
        return "-"
    mean = samples.mean(workload, allocator, measure)
    if measure == RSS:
        return f"{mean / 1024:.1f}"
    return f"{mean * 1000:.1f}" + (f" ({stats.spread(series):.0%})" if len(series) > 1 else "")


def ratios_table(samples: Samples, measure: str, base: str, others: list[str]) -> Table:
    """One allocator's own figures, and the others' as ratios to them."""
    def relative(names: list[str], other: str) -> str:
        text = cell(samples.ratio(names, other, base, measure))
        fewer = any(0 < len(samples.series(name, other, measure))
                    < len(samples.series(name, base, measure)) for name in names)
        return f"({text})" if fewer and measure == TIME else text

    rows = [[label, absolute(samples, label, base, measure), *(relative(names, each)
                                                               for each in others)]
            for label, names in lines(samples).items()]
    what, unit = ("Time", "ms (spread)") if measure == TIME else ("Peak RSS", "MiB")
    return Table(f"{what} relative to {base}", ["workload", f"{base}, {unit}", *others], rows)


def best_peer_table(samples: Samples, title: str, rows: dict[str, list[str]], place: str = ""
                    ) -> Table:
    """The second pair of columns is filled where the best peer is over the memory bound."""
    def cells(names: list[str], which: str) -> list[str]:
        peer = samples.best_peer(names[0], which) if len(names) == 1 else ""
        return [peer or "", cell(samples.ratio(names, PRIVATE, which, TIME), interval=True)]

    body = []
    for label, names in rows.items():
        best, in_bound = cells(names, BEST), cells(names, BEST_IN_BOUND)
        body.append([label, *best, *(["", ""] if in_bound == best else in_bound)])
    header = ["workload", "best peer", "time against it", "best within the memory bound",
              "time against it"]
    return Table(title, header, body, place)


def wins_and_losses(samples: Samples) -> list[Table]:
    ratios = {name: ratio.value for name in samples.runs
              if (ratio := samples.ratio([name], PRIVATE, BEST, TIME))}
    worst_first = sorted(ratios, key=lambda name: -ratios[name])
    return [
        best_peer_table(samples, "Where a peer was faster, worst first",
                        {name: [name] for name in worst_first if ratios[name] > 1}, "losses"),
        best_peer_table(samples, "Where slabmalloc was fastest, narrowest first",
                        {name: [name] for name in worst_first if ratios[name] <= 1}),
    ]


def headline(samples: Samples) -> Table:
    rows = [
        [f"time, {len(names)} {label}{' workloads' * (label == workloads.SYNTHETIC)}",
         *(cell(samples.ratio(names, PRIVATE, peer, TIME), True) for peer in HEADLINE_PEERS)]
        for label, names in workloads.GROUPS.items()
    ]
    memory = [samples.ratio(workloads.NAMES, PRIVATE, peer, RSS) for peer in HEADLINE_PEERS]
    rows.append([f"peak memory, all {len(workloads.NAMES)}",
                 *(cell(each, True) for each in memory)])
    return Table("slabmalloc's figure over the other's",
                 ["", "each workload's fastest peer", *HEADLINE_PEERS[1:]], rows, "headline")


def summarise(samples: Samples, section: Section) -> None:
    if not samples.runs:
        return
    base, *others = samples.allocators
    settings = [each for each in others if each not in [*samples.peers, PRIVATE]
                and PRIVATE in others]
    compared = [(base, [each for each in others if each not in settings])]
    compared += [(PRIVATE, settings)] if settings else []
    tables = wins_and_losses(samples)
    tables += [ratios_table(samples, measure, *pair)
               for pair in compared for measure in (TIME, RSS)]
    if EVERYTHING in samples.means():
        tables.append(headline(samples))
    section.tables = [table for table in tables if table.rows]
    section.data = {"runs": samples.runs, "peers": samples.peers}


def everything(session: Session, section: Section) -> None:
    section.targets = targets.judge(Samples({}))
    plan = Plan(stop_early=True, side_rounds=SIDE_ROUNDS)
    samples = interleave(session, section,
                         workloads.commands_for(session, workloads.NAMES, section), plan)
    summarise(samples, section)
    section.targets = targets.judge(samples)


def chosen(names: list[str], session: Session, section: Section) -> None:
    samples = interleave(session, section, workloads.commands_for(session, names, section))
    summarise(samples, section)
    section.targets = [target for target in targets.judge(samples) if target.met is not None]


def own_command(command: Command, same_output: bool, session: Session, section: Section) -> None:
    summarise(interleave(session, section, [command], same_output=same_output, clock=TIME), section)


def without_huge_pages(session: Session, section: Section) -> None:
    allocators = {each.name: each.with_settings(BENCH_NO_HUGE_PAGES="1")
                  for each in session.defaults() if not each.ours or each is session.need(PRIVATE)}
    session = replace(session, allocators=allocators,
                      rounds=min(session.rounds, ROUNDS_WITHOUT_HUGE_PAGES))
    commands = workloads.commands_for(session, workloads.NAMES, section)
    samples = interleave(session, section, commands, Plan(stop_early=True, judged=(PRIVATE,)))
    table = best_peer_table(samples, "With huge pages off for all", lines(samples))
    table.header.append("time against glibc")
    for row, names in zip(table.rows, lines(samples).values()):
        row.append(cell(samples.ratio(names, PRIVATE, BASELINE, TIME)))
    section.tables.append(table)
    section.notes.append(f"This table has up to {session.rounds} rounds, for glibc too.")
    section.data = {"runs": samples.runs, "peers": samples.peers}
