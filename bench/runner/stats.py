"""The few statistics that the report uses."""

import statistics
from collections.abc import Sequence


def quartiles(samples: Sequence[float]) -> tuple[float, float]:
    """The range of the middle half of the samples."""
    if len(samples) < 2:
        return samples[0], samples[0]
    low, _, high = statistics.quantiles(samples, n=4, method="inclusive")
    return low, high


def spread(samples: Sequence[float]) -> float:
    """The interquartile range as a fraction of the median."""
    low, high = quartiles(samples)
    return (high - low) / statistics.median(samples)


def mean_ratio(ours: Sequence[Sequence[float]], theirs: Sequence[Sequence[float]]) -> float:
    """The geometric mean, over workloads, of the ratio of the medians of their rounds."""
    return statistics.geometric_mean(
        statistics.median(top) / statistics.median(bottom) for top, bottom in zip(ours, theirs)
    )


def round_ratios(ours: Sequence[Sequence[float]], theirs: Sequence[Sequence[float]]) -> list[float]:
    """What mean_ratio would have been, had each round been the only one."""
    return [
        statistics.geometric_mean(top / bottom for top, bottom in zip(tops, bottoms))
        for tops, bottoms in zip(zip(*ours), zip(*theirs))
    ]
