"""Where and how the figures were taken."""

import os
import platform
import re
import shutil
import subprocess
import time
from pathlib import Path

from .allocators import Allocator
from .report import Section, Table
from .session import Session


def system_field(path: str, pattern: str) -> str:
    try:
        found = re.search(pattern, Path(path).read_text(), re.MULTILINE)
    except OSError:
        found = None
    return found[1] if found else "unknown"


def available_memory_kib() -> int:
    amount = system_field("/proc/meminfo", r"^MemAvailable:\s*(\d+)")
    return int(amount) if amount.isdigit() else 0


def dpkg_query(*arguments: str) -> str:
    if shutil.which("dpkg-query") is None:
        return ""
    return subprocess.run(
        ["dpkg-query", *arguments], capture_output=True, text=True, check=False
    ).stdout


def version(allocator: Allocator) -> str:
    if allocator.library is None:
        return platform.libc_ver()[1]
    library = allocator.library.resolve()
    package = dpkg_query("--search", str(library)).partition(": ")[0]
    return dpkg_query("--show", "--showformat=${Version}", package) if package else library.name


def describe(session: Session) -> Section:
    processor = system_field("/proc/cpuinfo", r"^model name\s*: (.*)")
    system = system_field("/etc/os-release", r'^PRETTY_NAME="(.*)"')
    huge = system_field("/sys/kernel/mm/transparent_hugepage/enabled", r"\[(.*)\]")
    page = os.sysconf("SC_PAGE_SIZE")
    memory = page * os.sysconf("SC_PHYS_PAGES") / (1 << 30)
    facts = {
        "machine": f"{processor}, {platform.machine()}, {len(os.sched_getaffinity(0))} CPUs, "
                   f"{memory:.0f} GiB",
        "system": f"{system}, Linux {platform.release()}",
        "pages": f"{page // 1024} KiB; transparent huge pages: {huge}",
        **{each.name: version(each) for each in session.defaults() if not each.shared},
    }
    rows = [list(fact) for fact in facts.items()]
    table = Table("The machine and the allocators", ["item", "value"], rows)
    return Section("machine", [table], data=facts)


def method(session: Session, seconds: float, load: float) -> str:
    """Each section has such a line, since a report may be put together from several runs."""
    size = "quick, with smaller workloads" if session.quick else "full size"
    return (f"Measured on {time.strftime('%Y-%m-%d')} in {seconds:.0f} s; {size}; rounds where "
            f"timed: up to {session.rounds}; load before: {load:.2f}.")
