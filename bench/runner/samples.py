"""The costs of the timed runs, and the comparisons that can be drawn from them."""

from dataclasses import dataclass, field
from statistics import geometric_mean
from typing import Optional

from .allocators import BASELINE
from .stats import Ratio, paired_ratio
from .workloads import GROUPS, NAMES

TIME = "seconds"
RSS = "peak_rss_kib"
EVERYTHING = "all workloads"
MEMBERS = {**GROUPS, EVERYTHING: NAMES}

BEST = "the best peer"
BEST_IN_BOUND = "the best peer within the memory bound"
BOUND = "1.25 times glibc's plus 16 MiB"


def memory_bound_kib(glibc_kib: float) -> float:
    return 1.25 * glibc_kib + 16 * 1024


@dataclass
class Samples:
    """runs[workload][allocator] holds one cost for each round, from the first on. It is shorter
    for an allocator that stopped early, and empty for one that failed."""

    runs: dict[str, dict[str, list[dict[str, float]]]]
    peers: list[str] = field(default_factory=list)

    @property
    def allocators(self) -> list[str]:
        return list(next(iter(self.runs.values())))

    def series(self, workload: str, allocator: Optional[str], measure: str) -> list[float]:
        return [cost[measure] for cost in self.runs.get(workload, {}).get(allocator or "", [])]

    def mean(self, workload: str, allocator: str, measure: str) -> float:
        return geometric_mean(self.series(workload, allocator, measure))

    def within_bound(self, workload: str, allocator: str) -> bool:
        if not self.series(workload, BASELINE, RSS):
            return True
        bound = memory_bound_kib(self.mean(workload, BASELINE, RSS))
        return self.mean(workload, allocator, RSS) <= bound

    def best_peer(self, workload: str, which: str = BEST) -> Optional[str]:
        """The fastest of the peers that ran in the most rounds."""
        rounds = {name: len(self.series(workload, name, TIME)) for name in self.peers}
        peers = [name for name in self.peers
                 if rounds[name] and (which == BEST or self.within_bound(workload, name))]
        if not peers:
            return None
        return min(peers, key=lambda name: (-rounds[name], self.mean(workload, name, TIME)))

    def ratio(self, workloads: list[str], ours: str, theirs: str, measure: str) -> Optional[Ratio]:
        """`theirs` may be BEST or BEST_IN_BOUND. None unless both ran all of the workloads."""
        tops = [self.series(name, ours, measure) for name in workloads]
        bottoms = [
            self.series(name, self.best_peer(name, theirs) if theirs in (BEST, BEST_IN_BOUND)
                        else theirs, measure)
            for name in workloads
        ]
        return paired_ratio(tops, bottoms) if all(tops) and all(bottoms) else None

    def means(self) -> dict[str, list[str]]:
        """The sets of workloads to average. A part of a group never goes by the group's name."""
        groups = {label: names for label, names in MEMBERS.items() if set(names) <= set(self.runs)}
        if len(self.runs) > 1 and list(self.runs) not in groups.values():
            groups[f"these {len(self.runs)}"] = list(self.runs)
        return groups
