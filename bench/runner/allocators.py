"""The allocators under comparison, and the proof that a run used the one it claims."""

import os
import shutil
import subprocess
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Optional

from .report import BenchError

BASELINE = "glibc"
PRIVATE = "slabmalloc"
SHARED = "slab-shared"
RIVALS = {
    "jemalloc": "libjemalloc.so.2",
    "mimalloc": "libmimalloc.so",
    "gperftools": "libtcmalloc_minimal.so.4",
}
NAMES = [BASELINE, *RIVALS, PRIVATE, SHARED]

# Everyone runs with default settings, whatever the user's shell holds.
TUNING = ("LD_PRELOAD", "GLIBC_TUNABLES", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "SLABMALLOC_")


@dataclass(frozen=True)
class Allocator:
    name: str
    library: Optional[Path] = None  # None: the C library's own
    shared: bool = False
    settings: dict[str, str] = field(default_factory=dict)

    def with_settings(self, **settings: str) -> "Allocator":
        return replace(self, settings={**self.settings, **settings})

    def supplied_by(self, path: str) -> bool:
        if self.library is None:
            return Path(path).name.startswith("libc.so")
        return Path(path).resolve() == self.library.resolve()

    def verify(self, testimony: str) -> None:
        """Checks the lines that harness/witness.c wrote, one for each process of a run."""
        if not testimony:
            raise BenchError("nothing was preloaded; is the program static or setuid?")
        expected = "shared" if self.shared else "private"
        for line in testimony.splitlines():
            sharing, _, supplier = line.partition(" ")
            if not self.supplied_by(supplier):
                raise BenchError(f"malloc came from {supplier}, not from {self.name}")
            if sharing != expected:
                raise BenchError(f"the heap was {sharing}, not {expected}")


def untuned_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(TUNING)}


def installed_libraries() -> list[Path]:
    ldconfig = shutil.which("ldconfig", path=os.defpath + ":/sbin:/usr/sbin")
    if ldconfig is None:
        return []
    listing = subprocess.run([ldconfig, "-p"], capture_output=True, text=True, check=False).stdout
    return [Path(line.partition(" => ")[2]) for line in listing.splitlines() if " => " in line]


def available(build: Path) -> dict[str, Allocator]:
    """Those of NAMES that this machine has, in that order."""
    found = [Allocator(BASELINE)]
    libraries = installed_libraries()
    for name, stem in RIVALS.items():
        matches = [library for library in libraries if library.name.startswith(stem)]
        found += [Allocator(name, library) for library in matches[:1]]
    ours = build / ".libs/libslabmalloc.so"
    if ours.exists():
        found += [Allocator(PRIVATE, ours), Allocator(SHARED, ours, shared=True)]
    return {allocator.name: allocator for allocator in found}
