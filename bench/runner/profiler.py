"""The heap profiler: what it costs, beside jemalloc's, and how close its estimates come."""

import json
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path
from statistics import fmean

from . import rounds, workloads
from .allocators import PRIVATE, untuned_environment
from .counts import COUNTED, instructions_below
from .report import BenchError, Section, Table, at_most, ratio_at_most
from .samples import TIME
from .session import Command, Session, progress, require

PROFILED = "slab-profiled"
RIVAL = "jemalloc-profiled"
# The same 512 KiB. abort_conf stops a jemalloc that was built without its profiler.
RIVAL_SETTINGS = "abort_conf:true,prof:true,lg_prof_sample:19"
SITES = [("malloc", 64), ("calloc", 1000), ("realloc", 2000), ("malloc", 30_000),
         ("aligned", 16_384), ("realloc", 200_000)]

OVERHEAD = "time with the profiler on, against off, on the real programs", 1.02
AGAINST_RIVAL = "time with the profiler on, against jemalloc with its own", 1.00
ERROR = "error for a site of 200 samples' worth, in 19 runs of 20", 0.20
# What the two took on x86-64 before there was a profiler.
HIT = "instructions of a malloc and a free that hit, with the profiler off", 56.0
PAIRS = 1_000_000


def cost(session: Session, section: Section) -> None:
    ours = session.need(PRIVATE)
    allocators = [ours, replace(ours.with_settings(SLABMALLOC_PROFILE="1"), name=PROFILED)]
    if "jemalloc" in session.allocators:
        rival = session.allocators["jemalloc"].with_settings(MALLOC_CONF=RIVAL_SETTINGS)
        allocators.append(replace(rival, name=RIVAL))
    trial = replace(session, allocators={each.name: each for each in allocators})
    section.notes += trial.drop_unusable()
    names = workloads.GROUPS[workloads.PROGRAMS]
    samples = rounds.interleave(trial, section, workloads.commands_for(trial, names, section))
    section.data["runs"] = samples.runs
    ran = list(samples.runs)
    rows = []
    for label, members in [*((name, [name]) for name in ran), ("geometric mean", ran)]:
        ratios = [samples.ratio(members, PROFILED, other, TIME) for other in (PRIVATE, RIVAL)]
        rows.append([label, *(ratio.text(3) if ratio else "-" for ratio in ratios)])
    section.tables.append(Table("Time with the profiler on, as a ratio (95% interval)",
                                ["program", "to our time without", "to jemalloc with its own"],
                                rows))
    section.targets[:2] = [ratio_at_most(*OVERHEAD, samples.ratio(ran, PROFILED, PRIVATE, TIME)),
                           ratio_at_most(*AGAINST_RIVAL, samples.ratio(ran, PROFILED, RIVAL, TIME))]


def output_of(session: Session, *arguments: str) -> str:
    done = subprocess.run([session.build / "slabmalloc", *arguments], env=untuned_environment(),
                          capture_output=True, text=True, check=False)
    if done.returncode != 0:
        raise BenchError(f"slabmalloc {arguments[0]} failed: {done.stderr.strip()}")
    return done.stdout


def error_of(session: Session, how: str, size: int) -> float:
    """The estimate's relative error in one run."""
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as folder:
        profile = str(Path(folder) / "profile")
        held = output_of(session, "run", "--profile", profile, session.tool("holder"), how,
                         str(size))
        view = output_of(session, "profile", profile, "--json", "--debug-dir", folder)
    return float(json.loads(view)["bytes"]) / int(held) - 1


def accuracy(session: Session, section: Section) -> None:
    runs = 1 if session.quick else 20
    rows = []
    everything: list[float] = []
    for how, size in SITES:
        progress(f"{section.name}: {how} {size}")
        errors = section.data[f"{how} {size}"] = [error_of(session, how, size) for _ in range(runs)]
        rows.append([f"{how}, {size:,} bytes", f"{fmean(errors):+.1%}",
                     f"{fmean(error ** 2 for error in errors) ** 0.5:.1%}",
                     f"{max(abs(error) for error in errors):.1%}"])
        everything += [abs(error) for error in errors]
    section.tables.append(Table("Error of the estimate for a site that holds 100 MiB",
                                ["blocks", "mean", "root mean square", "largest"], rows))
    everything.sort()
    section.targets[2] = at_most(*ERROR, everything[len(everything) * 19 // 20],
                                 f"(largest {everything[-1]:.2f})")


def instructions_per_pair(session: Session, profile: str) -> float:
    ours = session.need(PRIVATE).with_settings(SLABMALLOC_SIZE="64m", SLABMALLOC_PROFILE=profile)
    with tempfile.NamedTemporaryFile("r", prefix="slabmalloc-bench-") as counts:
        session.run(Command("callgrind of hits", [
            require("valgrind"), "--tool=callgrind", "--quiet", "--compress-strings=no",
            f"--callgrind-out-file={counts.name}", session.tool("holder"), str(PAIRS)]), ours)
        lines = Path(counts.name).read_text(errors="replace").splitlines()
    return instructions_below(lines, COUNTED) / PAIRS


def hits(session: Session, section: Section) -> None:
    progress(f"{section.name}: cache hits under callgrind")
    off, on = section.data["hits"] = [instructions_per_pair(session, each) for each in "01"]
    section.tables.append(Table("Instructions of a malloc and a free of 64 bytes",
                                ["profiler off", "on, with its samples"],
                                [[f"{off:.1f}", f"{on:.1f}"]]))
    section.targets[3] = at_most(*HIT, off)


def measure(session: Session, section: Section) -> None:
    section.targets = [at_most(*target, None) for target in (OVERHEAD, AGAINST_RIVAL, ERROR, HIT)]
    cost(session, section)
    accuracy(session, section)
    hits(session, section)
