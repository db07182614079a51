"""Runs workloads on allocators, interleaved, and spends the rounds where they decide something."""

from dataclasses import dataclass
from statistics import median

from .allocators import BASELINE, FINE, PRIVATE, SHARED, Allocator
from .report import BenchError, Section
from .samples import TIME, Samples
from .session import Command, Session, in_turn, progress
from .workloads import GROUPS, PROGRAMS, SMALL_AND_MEDIUM

NOISE = 0.6  # by how much one run may be slow through chance


@dataclass(frozen=True)
class Plan:
    """Who may stop early. By default nobody does."""

    stop_early: bool = False  # whether a peer stops once it is clearly behind
    side_rounds: int = 0  # for a setting of ours on a workload that none of its targets covers
    judged: tuple[str, ...] = (BASELINE, "jemalloc", "mimalloc", PRIVATE)  # never stop

    def wants(self, samples: Samples, workload: str, allocator: str, turn: int) -> bool:
        covered = {SHARED: SMALL_AND_MEDIUM, FINE: GROUPS[PROGRAMS]}.get(allocator, [])
        if len(samples.runs[workload][allocator]) < turn:
            return False
        if not self.stop_early or allocator in self.judged or workload in covered:
            return True
        if allocator not in samples.peers:
            return turn < self.side_rounds
        return turn == 0 or not clearly_behind(samples, workload, allocator)


def clearly_behind(samples: Samples, workload: str, peer: str) -> bool:
    """Whether even its fastest run is slower than another peer's median, by a margin that shrinks
    as the rounds add up. One that keeps to the memory bound only yields to another that does."""
    times = samples.series(workload, peer, TIME)
    frugal = samples.within_bound(workload, peer)
    leader = min(median(theirs) for other in samples.peers
                 if len(theirs := samples.series(workload, other, TIME)) == len(times)
                 and (not frugal or samples.within_bound(workload, other)))
    return min(times) > leader * (1 + NOISE / len(times) ** 2)


def interleave(session: Session, section: Section, commands: list[Command], plan: Plan = Plan(),
               same_output: bool = True, clock: str = "working_seconds") -> Samples:
    """An untimed run on the first allocator warms the page cache and gives the expected output.
    A failure costs only that workload on that allocator, and is noted in the section."""
    allocators = list(session.allocators.values())
    samples = Samples({}, [each.name for each in allocators if not each.ours])
    expected: dict[str, str] = {}

    def record(command: Command, allocator: Allocator) -> None:
        costs = samples.runs[command.name][allocator.name]
        try:
            run = session.run(command, allocator)
            if same_output and run.digest != expected[command.name]:
                raise BenchError(f"{command.name} on {allocator.name}: the output differs "
                                 f"from that of the first run, on {allocators[0].name}")
            costs.append({**run.cost, TIME: run.cost[clock]})
        except BenchError as error:
            section.fail(error)
            costs.clear()

    progress(f"{section.name}: warming up")
    for command in commands:
        try:
            expected[command.name] = session.run(command, allocators[0]).digest
            samples.runs[command.name] = {each.name: [] for each in allocators}
        except BenchError as error:
            section.fail(error)
    for turn in range(session.rounds):
        for command in [each for each in commands if each.name in expected]:
            progress(f"{section.name}, round {turn + 1}/{session.rounds}: {command.name}")
            wanted = [each for each in allocators
                      if plan.wants(samples, command.name, each.name, turn)]
            for allocator in in_turn(wanted, turn):
                record(command, allocator)
    return samples
