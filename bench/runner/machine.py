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
        "date": time.strftime("%Y-%m-%d"),
        "machine": f"{processor}, {platform.machine()}, {len(os.sched_getaffinity(0))} CPUs, "
                   f"{memory:.0f} GiB",
        "system": f"{system}, Linux {platform.release()}",
        "pages": f"{page // 1024} KiB; transparent huge pages: {huge}",
        "load at the start": f"{os.getloadavg()[0]:.2f}",
        "mode": f"{'quick' if session.quick else 'full'}; rounds: {session.rounds}",
        **{name: version(allocator) for name, allocator in session.allocators.items()},
    }
    table = Table("This run", ["item", "value"], [list(fact) for fact in facts.items()])
    return Section("machine", [table], data=facts)
