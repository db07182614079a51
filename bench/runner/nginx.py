"""The pool and region APIs beside nginx's own, inside Debian's nginx binary."""

from pathlib import Path
from statistics import median
from typing import Any

from . import stats
from .allocators import BASELINE, Allocator
from .report import BenchError, Section, Table, Unavailable, at_most, ratio_at_most
from .session import Command, Session, progress

POOL_TRACES = {
    "one-size": "100 bytes",
    "chunks": "8 to 1,023 bytes",
    "runs": "2 to 64 KiB",
    "mixed": "small, and one in 32 up to 256 KiB",
}
POOL_LIMIT = 0.80
REGION_TRACES = {
    "request": "a region for each request",
    "keep-alive": "one region, reset between requests",
}
REGION_LIMIT = 1.00
ENGINES = ["nginx", "slabmalloc"]


def servers_of(session: Session) -> Path:
    servers = session.build / "servers"
    if not (servers / "usr/sbin/nginx").exists():
        raise Unavailable("the servers are not unpacked; run `make servers`")
    return servers


def play(session: Session, trace: str) -> Any:
    """Nanoseconds per step, by engine and round. nginx/compare.c checks that they agree."""
    servers = servers_of(session)
    settings = {
        "LD_LIBRARY_PATH": str(servers / "libs"),
        "BENCH_TRACE": trace,
        "BENCH_ROUNDS": str(3 * session.rounds),
    }
    # The preload exits before nginx's main. If it were not loaded, -v would still start no server.
    command = Command(trace, [str(servers / "usr/sbin/nginx"), "-v"], settings,
                      helper=Path(session.tool("nginx.so")))
    run = session.run(command, Allocator(BASELINE))
    if not run.output:
        raise BenchError(f"{trace}: nginx did not load the preload")
    return {engine: [each[engine] for each in run.json()] for engine in ENGINES}


def compare(session: Session, section: Section, traces: dict[str, str], title: str
            ) -> tuple[stats.Ratio, str]:
    """Returns the mean ratio to nginx, and a remark on the worst."""
    rows, ratios = [], []
    for trace, description in traces.items():
        progress(f"{section.name}: {trace}")
        times = section.data[trace] = play(session, trace)
        ratios.append(stats.paired_ratio([times["slabmalloc"]], [times["nginx"]]).value)
        cells = [f"{median(times[each]):.1f} ({stats.spread(times[each]):.0%})" for each in ENGINES]
        rows.append([description, *cells, f"{ratios[-1]:.2f}"])
    mean = stats.paired_ratio([times["slabmalloc"] for times in section.data.values()],
                              [times["nginx"] for times in section.data.values()])
    section.tables.append(Table(title, ["trace", *ENGINES, "ratio"], rows))
    return mean, f"worst {max(ratios):.2f}"


def pool(session: Session, section: Section) -> None:
    measure = "locked pool calls against nginx, same results"
    section.targets = [at_most(measure, POOL_LIMIT, None)]
    title = "One locked pool free and alloc in ns (spread)"
    result = compare(session, section, POOL_TRACES, title)
    section.targets = [ratio_at_most(measure, POOL_LIMIT, *result)]


def region(session: Session, section: Section) -> None:
    measure = "region requests against ngx_palloc"
    section.targets = [at_most(measure, REGION_LIMIT, None)]
    result = compare(session, section, REGION_TRACES, "One request in ns (spread)")
    section.targets = [ratio_at_most(measure, REGION_LIMIT, *result)]
