"""The sections of the report, in the order in which they run.

To add one, write a function that fills in a Section, name it here, and give docs/benchmarks.md a
heading, the method and the two markers for its name. The function states its targets first, so
that they show if it cannot run. It raises Unavailable if the machine lacks something.
"""

from collections.abc import Callable

from . import (budget, classes, counts, delays, dictionary, locks, memory, musl, nginx, patterns,
               profiler, timing)
from .report import Section
from .session import Session

PROBES: dict[str, Callable[[Session, Section], None]] = {
    "workloads": timing.everything,
    "no-huge-pages": timing.without_huge_pages,
    "patterns": patterns.resident,
    "latency": delays.latency,
    "startup": delays.startup,
    "spike": memory.spike,
    "rounding": classes.rounding,
    "scaling": counts.scaling,
    "prefault": counts.prefault,
    "locks": locks.locks,
    "pool": nginx.pool,
    "region": nginx.region,
    "dict": dictionary.calls,
    "profile": profiler.measure,
    "budget": budget.cost,
    "musl": musl.measure,
}
SECTIONS = list(PROBES)
NOT_QUICK = ["no-huge-pages", "musl"]  # they have no targets
