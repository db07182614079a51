"""The few statistics that the report uses."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Optional

STUDENT_95 = [12.706, 4.303, 3.182, 2.776, 2.571]  # for 1 to 5 degrees of freedom


@dataclass(frozen=True)
class Ratio:
    value: float
    interval: Optional[tuple[float, float]] = None  # of 95% confidence

    @property
    def level(self) -> bool:
        return self.interval is not None and self.interval[0] <= 1 <= self.interval[1]

    def text(self, digits: int = 2) -> str:
        if self.interval is None:
            return f"{self.value:.{digits}f}"
        low, high = self.interval
        return f"{self.value:.{digits}f} ({low:.2f} to {high:.2f}{', level' * self.level})"


def student_95(freedom: int) -> float:
    """The two-sided quantile of Student's t. Beyond the table, the series is within 0.01."""
    if freedom <= len(STUDENT_95):
        return STUDENT_95[freedom - 1]
    return 1.96 + 2.37 / freedom + 3.3 / freedom ** 2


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
    """For each round that all series have, the geometric mean of the workloads' ratios."""
    return [
        statistics.geometric_mean(top / bottom for top, bottom in zip(tops, bottoms))
        for tops, bottoms in zip(zip(*ours), zip(*theirs))
    ]


def paired_ratio(ours: Sequence[Sequence[float]], theirs: Sequence[Sequence[float]]) -> Ratio:
    """The geometric mean of the rounds' ratios. Comparing within a round cancels what drifts."""
    logs = [math.log(ratio) for ratio in round_ratios(ours, theirs)]
    middle = statistics.fmean(logs)
    if len(logs) < 2:
        return Ratio(math.exp(middle))
    error = student_95(len(logs) - 1) * statistics.stdev(logs) / math.sqrt(len(logs))
    return Ratio(math.exp(middle), (math.exp(middle - error), math.exp(middle + error)))
