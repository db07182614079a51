"""The targets for the workloads' time and peak RSS."""

from .allocators import BASELINE, FINE, PRIVATE, SHARED
from .report import Target, ratio_at_most
from .samples import BEST, BEST_IN_BOUND, EVERYTHING, MEMBERS, RSS, TIME, Samples
from .workloads import NAMES, PROGRAMS, SMALL_AND_MEDIUM, SYNTHETIC

MODEST = "small and medium blocks"
SETS = {**MEMBERS, MODEST: SMALL_AND_MEDIUM}

# Who, in what, on which workloads, and the limit against each other allocator.
MEAN_LIMITS = [
    (PRIVATE, TIME, SYNTHETIC,
     {BEST: 0.85, BEST_IN_BOUND: 0.85, BASELINE: 0.65, "jemalloc": 0.85, "mimalloc": 1.00}),
    (PRIVATE, TIME, PROGRAMS,
     {BEST: 0.97, BEST_IN_BOUND: 0.97, BASELINE: 0.85, "jemalloc": 0.95, "mimalloc": 1.00}),
    (PRIVATE, RSS, EVERYTHING, {"jemalloc": 1.00, BASELINE: 1.20}),
    (SHARED, TIME, MODEST, {PRIVATE: 1.15}),
    (FINE, TIME, PROGRAMS, {PRIVATE: 1.03}),
    (FINE, RSS, PROGRAMS, {BASELINE: 1.00}),
]
WORST_LIMITS = [
    (PRIVATE, TIME, EVERYTHING, {BEST: 1.05, BEST_IN_BOUND: 1.05, BASELINE: 1.10}),
    (SHARED, TIME, MODEST, {PRIVATE: 1.15}),
    (FINE, RSS, PROGRAMS, {BASELINE: 1.15}),
]


def label(ours: str, measure: str, which: str, theirs: str) -> str:
    who = "" if ours == PRIVATE else f"{ours}: "
    return f"{who}{'time' if measure == TIME else 'peak RSS'}, {which}, against {theirs}"


def worst(samples: Samples, ours: str, measure: str, group: str, theirs: str, limit: float
          ) -> Target:
    text = label(ours, measure, f"worst of {group}", theirs)
    ratios = {name: ratio for name in SETS[group]
              if (ratio := samples.ratio([name], ours, theirs, measure))}
    if len(ratios) < len(SETS[group]):
        return ratio_at_most(text, limit, None)
    name = max(ratios, key=lambda each: ratios[each].value)
    return ratio_at_most(text, limit, ratios[name], name)


def none_slower(samples: Samples) -> Target:
    target = Target("workloads slower than on glibc, and not level", "none")
    ratios = {name: ratio for name in NAMES
              if (ratio := samples.ratio([name], PRIVATE, BASELINE, TIME))}
    if len(ratios) == len(NAMES):
        slower = [name for name, ratio in ratios.items() if ratio.value > 1 and not ratio.level]
        target.judge(", ".join(slower) or "none", not slower)
    return target


def judge(samples: Samples) -> list[Target]:
    means = [
        ratio_at_most(label(ours, measure, group, theirs), limit,
                      samples.ratio(SETS[group], ours, theirs, measure))
        for ours, measure, group, limits in MEAN_LIMITS for theirs, limit in limits.items()
    ]
    worsts = [
        worst(samples, ours, measure, group, theirs, limit)
        for ours, measure, group, limits in WORST_LIMITS for theirs, limit in limits.items()
    ]
    return [*means, *worsts, none_slower(samples)]
