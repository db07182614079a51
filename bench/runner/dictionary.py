"""The dictionary beside OpenResty's. bench/dict takes the figures."""

import json
import subprocess
import sys
from statistics import median
from typing import Any

from . import stats
from .allocators import untuned_environment
from .nginx import servers_of
from .report import BenchError, Section, Table, at_most
from .session import SOURCE, Session

ENGINES = ["openresty", "slabmalloc"]
JUDGED = ["get, 100,000 keys", "set, 100,000 keys"]
LIMIT = 0.50


def measure(session: Session) -> list[Any]:
    servers_of(session)
    argv = [sys.executable, "-B", str(SOURCE / "dict/compare.py"), "--build", str(session.build),
            "--json", "--rounds", str(session.rounds), *(["--quick"] if session.quick else [])]
    done = subprocess.run(argv, capture_output=True, text=True, env=untuned_environment(),
                          check=False)
    if done.returncode != 0:
        raise BenchError(" / ".join(done.stderr.splitlines()[-3:]))
    return list(json.loads(done.stdout)["cases"])


def calls(session: Session, section: Section) -> None:
    measures = {label: f"dictionary {label}, against OpenResty" for label in JUDGED}
    section.targets = [at_most(text, LIMIT, None) for text in measures.values()]
    cases = section.data = {case["label"]: case for case in measure(session)}
    rows = [
        [label,
         *(f"{median(case[each]):.0f} ({stats.spread(case[each]):.0%})" for each in ENGINES),
         f"{case['ratio']:.2f}"]
        for label, case in cases.items()
    ]
    header = ["call", "OpenResty", "slabmalloc", "ratio"]
    section.tables.append(Table("One dictionary call in ns (spread)", header, rows))
    section.targets = [
        at_most(text, LIMIT, cases[label]["ratio"],
                "(rounds {:.2f} to {:.2f})".format(*cases[label]["ratio_range"]))
        for label, text in measures.items()
    ]
