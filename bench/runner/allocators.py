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
FINE = "slab-fine"
ALWAYS = "slab-huge"
RIVALS = {
    "jemalloc": "libjemalloc.so.2",
    "mimalloc": "libmimalloc.so",
    "gperftools": "libtcmalloc_minimal.so.4",
}
# Allocators with another setting: name, then what it is a setting of, and the variables.
VARIANTS = {
    "glibc-huge": (BASELINE, {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}),
    "jemalloc-huge": ("jemalloc", {"MALLOC_CONF": "thp:always"}),
    # mimalloc 2.1 renamed the option. The delay would keep a new thread's first segment out.
    "mimalloc-huge": ("mimalloc", {"MIMALLOC_LARGE_OS_PAGES": "1",
                                   "MIMALLOC_ALLOW_LARGE_OS_PAGES": "1",
                                   "MIMALLOC_EAGER_COMMIT_DELAY": "0"}),
    FINE: (PRIVATE, {"SLABMALLOC_CLASSES": "fine"}),
    ALWAYS: (PRIVATE, {"SLABMALLOC_HUGEPAGES": "always"}),
}
NAMES = [BASELINE, *RIVALS, PRIVATE, SHARED, *VARIANTS]
NGINX_CLASS = 256  # of the block that harness/identify.c allocates

# Nobody gets a setting from the user's shell.
TUNING = ("LD_PRELOAD", "GLIBC_TUNABLES", "MALLOC_", "MIMALLOC_", "TCMALLOC_", "SLABMALLOC_")


@dataclass(frozen=True)
class Allocator:
    name: str
    library: Optional[Path] = None  # None: the C library's own
    shared: bool = False
    settings: dict[str, str] = field(default_factory=dict)

    @property
    def ours(self) -> bool:
        """Any build of slabmalloc, which is never counted as a peer."""
        return self.library is not None and self.library.name.startswith("libslabmalloc")

    def with_settings(self, **settings: str) -> "Allocator":
        return replace(self, settings={**self.settings, **settings})

    def supplied_by(self, path: str) -> bool:
        if self.library is None:
            return Path(path).name.startswith(("libc.so", "ld-musl"))
        return Path(path).resolve() == self.library.resolve()

    def verify(self, record: str) -> float:
        """Checks the lines that harness/identify.c wrote, one for each process of a run. Returns
        the time at which the first had loaded its allocator."""
        processes = [line.split(" ", 3) for line in record.splitlines()]
        if not processes:
            raise BenchError("nothing was preloaded; is the program static or setuid?")
        expected = "shared" if self.shared else "private"
        for _, usable, sharing, supplier in processes:
            if not self.supplied_by(supplier):
                raise BenchError(f"malloc came from {supplier}, not from {self.name}")
            if sharing != expected:
                raise BenchError(f"the heap was {sharing}, not {expected}")
            if self.settings.get("SLABMALLOC_CLASSES") == "fine" and int(usable) >= NGINX_CLASS:
                raise BenchError("the classes were nginx's, not the fine ones")
        return float(processes[0][0])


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
    ours = build.resolve() / ".libs/libslabmalloc.so"
    if ours.exists():
        found += [Allocator(PRIVATE, ours), Allocator(SHARED, ours, shared=True)]
    found += [replace(each, name=name, settings=settings)
              for name, (base, settings) in VARIANTS.items() for each in found if each.name == base]
    return {allocator.name: allocator for allocator in found}
