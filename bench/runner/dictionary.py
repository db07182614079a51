"""The dictionary beside OpenResty's, and its slowest call. bench/dict takes the figures."""

import json
import subprocess
import sys
from statistics import median
from typing import Any

from . import stats
from .allocators import untuned_environment
from .nginx import servers_of
from .report import BenchError, Section, Table, Target, at_most
from .session import SOURCE, Session

ENGINES = ["openresty", "slabmalloc"]
JUDGED = ["get, 100,000 keys", "set, 100,000 keys"]
LIMIT = 0.50
WORST_SIZES_MIB = [64, 640]
WORST_LIMIT_MS = 2.0
WORST_RUNS = 2


def output_of(argv: list[str]) -> str:
    try:
        done = subprocess.run(argv, capture_output=True, text=True, env=untuned_environment(),
                              check=False)
    except OSError as error:
        raise BenchError(f"{argv[0]}: {error.strerror}") from error
    if done.returncode != 0:
        raise BenchError(" / ".join(done.stderr.splitlines()[-3:]))
    return done.stdout


def measure(session: Session) -> list[Any]:
    servers_of(session)
    argv = [sys.executable, "-B", str(SOURCE / "dict/compare.py"), "--build", str(session.build),
            "--json", "--rounds", str(session.rounds), *(["--quick"] if session.quick else [])]
    return list(json.loads(output_of(argv))["cases"])


def worst_by_state(session: Session, size_mib: int) -> dict[str, float]:
    """The slowest call, in milliseconds."""
    output = output_of([str(session.build / "bench/dict/worst"), str(size_mib), str(WORST_RUNS)])
    return {sample["state"]: sample["worst_ms"] for sample in map(json.loads, output.splitlines())}


def worst_calls(session: Session, section: Section, targets: dict[int, Target]) -> None:
    sizes = WORST_SIZES_MIB[:1] if session.quick else WORST_SIZES_MIB
    samples = {size: worst_by_state(session, size) for size in sizes}
    section.data["worst_ms"] = {f"{size}m": samples[size] for size in sizes}
    rows = [[state, *(f"{samples[size][state]:.2f}" for size in sizes)]
            for state in samples[sizes[0]]]
    header = ["state", *(f"{size}m" for size in sizes)]
    section.tables.append(Table("The slowest single get or set in ms", header, rows))
    for size in sizes:
        worst = max(samples[size].values())
        targets[size].judge(f"{worst:.2f} ms", worst <= WORST_LIMIT_MS)


def calls(session: Session, section: Section) -> None:
    measures = {label: f"dictionary {label}, against OpenResty" for label in JUDGED}
    worst = {size: Target(f"dictionary's slowest call at {size}m", f"at most {WORST_LIMIT_MS:g} ms")
             for size in WORST_SIZES_MIB}
    section.targets = [*(at_most(text, LIMIT, None) for text in measures.values()), *worst.values()]
    worst_calls(session, section, worst)
    cases = {case["label"]: case for case in measure(session)}
    section.data.update(cases)
    rows = [
        [label,
         *(f"{median(case[each]):.0f} ({stats.spread(case[each]):.0%})" for each in ENGINES),
         f"{case['ratio']:.2f}"]
        for label, case in cases.items()
    ]
    header = ["call", "OpenResty", "slabmalloc", "ratio"]
    section.tables.insert(0, Table("One dictionary call in ns (spread)", header, rows))
    section.targets[:len(measures)] = [
        at_most(text, LIMIT, cases[label]["ratio"],
                "(rounds {:.2f} to {:.2f})".format(*cases[label]["ratio_range"]))
        for label, text in measures.items()
    ]
