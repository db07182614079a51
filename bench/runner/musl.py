"""The build for musl beside musl's own malloc, in programs that are built for musl too."""

from dataclasses import replace

from . import timing, workloads
from .allocators import PRIVATE, Allocator
from .report import Section, Table, Unavailable
from .rounds import interleave
from .samples import RSS, TIME
from .session import Session

MUSL = "musl"
WORKLOADS = ["small-1", "small-8", "free-at-random", "server", "producer-consumer", "realloc"]
DIVISOR = 8  # musl's malloc has one lock, and takes seconds over the threaded ones
MOST_ROUNDS = 4


def measure(session: Session, section: Section) -> None:
    session.need(PRIVATE)
    build = session.build.resolve() / "bench/musl/build"
    library = build / ".libs/libslabmalloc.so"
    if not library.exists():
        raise Unavailable("there is no build for musl; install musl-tools, and `make bench-musl`")
    allocators = {MUSL: Allocator(MUSL), PRIVATE: Allocator(PRIVATE, library)}
    on_musl = Session(build, allocators, min(session.rounds, MOST_ROUNDS), session.quick)
    chosen = {name: workloads.SYNTHETICS[name] for name in WORKLOADS}
    samples = interleave(on_musl, section, [
        replace(each, steps=each.steps // DIVISOR).command(on_musl, name)
        for name, each in chosen.items()])

    def row(label: str, names: list[str]) -> list[str]:
        return [label,
                *(timing.absolute(samples, label, each, TIME) for each in allocators),
                timing.cell(samples.ratio(names, PRIVATE, MUSL, TIME), interval=True),
                *(timing.absolute(samples, label, each, RSS) for each in allocators)]

    section.data = {"runs": samples.runs}
    section.tables.append(Table(
        "slabmalloc beside musl's malloc",
        ["workload", "musl, ms (spread)", "slabmalloc, ms (spread)", "time against musl",
         "musl, peak MiB", "slabmalloc, peak MiB"],
        [*(row(name, [name]) for name in samples.runs), row("geometric mean", WORKLOADS)]))
