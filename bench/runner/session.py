"""Runs one command on one allocator, and refuses any run that it cannot vouch for."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional, TypeVar

from .allocators import PRIVATE, SHARED, Allocator, untuned_environment
from .report import BenchError, Unavailable, printable

SOURCE = Path(__file__).resolve().parent.parent
OUTPUT_KEPT = 1 << 16

Item = TypeVar("Item")


@dataclass(frozen=True)
class Command:
    name: str
    argv: Sequence[str]
    settings: dict[str, str] = field(default_factory=dict)
    stdin: str = os.devnull
    helper: Optional[Path] = None  # a further preload, whose constructor runs after the witness's


@dataclass(frozen=True)
class Run:
    cost: dict[str, float]  # as harness/launch.c reports it
    digest: str  # of the whole standard output
    output: str  # its beginning

    def json(self) -> Any:
        return json.loads(self.output)


def in_turn(items: Sequence[Item], turn: int) -> list[Item]:
    """A row of a Williams square, so that each allocator gets every place and every predecessor:
    a run is quicker on memory that the one before it has just used."""
    count = len(items)
    steps = [(place + 1) // 2 * (1 if place % 2 else -1) for place in range(count)]
    row = [items[(turn + step) % count] for step in steps]
    return row[::-1] if count % 2 and turn % 2 else row


def require(program: str) -> str:
    """The system's copy if there is one: a version manager's shim would be measured too."""
    path = shutil.which(program, path=os.defpath) or shutil.which(program)
    if path is None:
        raise Unavailable(f"{program} is not installed")
    return path


def progress(text: str) -> None:
    """One line that is rewritten on a terminal, and a plain log elsewhere. Empty text clears it."""
    if sys.stderr.isatty():
        width = shutil.get_terminal_size().columns - 1
        print(f"\r\033[K{printable(text)[:width]}", end="", file=sys.stderr, flush=True)
    elif text:
        print(printable(text), file=sys.stderr, flush=True)


def execute(argv: Sequence[str], stdin: str, folder: Path) -> int:
    """Runs a process group to its end, or ends it if we are interrupted."""
    with open(stdin, "rb") as source, open(folder / "out", "wb") as out, \
            open(folder / "err", "wb") as err:
        child = subprocess.Popen(argv, stdin=source, stdout=out, stderr=err,
                                 env=untuned_environment(), start_new_session=True)
    try:
        return child.wait()
    finally:
        if child.returncode is None:
            os.killpg(child.pid, signal.SIGKILL)
            child.wait()


def last_words(folder: Path) -> str:
    lines = (folder / "err").read_text(errors="replace").strip().splitlines()
    return ": " + " / ".join(lines[-3:])[-400:] if lines else ""


def collect(folder: Path) -> Run:
    cost = json.loads((folder / "cost").read_text())
    status = cost.pop("status")
    if status != 0:
        raise BenchError(f"exit status {status}" if status > 0 else f"killed by signal {-status}")
    with open(folder / "out", "rb") as out:
        beginning = out.read(OUTPUT_KEPT)
        digest = hashlib.sha256(beginning)
        while more := out.read(OUTPUT_KEPT):
            digest.update(more)
    return Run(cost, digest.hexdigest(), beginning.decode(errors="replace"))


@dataclass
class Session:
    build: Path
    allocators: dict[str, Allocator]
    rounds: int
    quick: bool = False
    shared_size: str = "64m"

    def tool(self, name: str) -> str:
        path = self.build / "bench" / (f".libs/{name}" if name.endswith(".so") else name)
        if not path.exists():
            raise BenchError(f"{path} is missing; run `make bench-tools`")
        return str(path)

    def need(self, name: str) -> Allocator:
        if name not in self.allocators:
            raise Unavailable(f"{name} is not among the allocators")
        return self.allocators[name]

    def subjects(self) -> list[Allocator]:
        """For the slow sections. A quick run takes only what their targets are about."""
        return [self.need(PRIVATE)] if self.quick else list(self.allocators.values())

    def drop_unusable_zone(self) -> list[str]:
        """Containers often have too small a /dev/shm. Returns a note if so."""
        try:
            if SHARED in self.allocators:
                with self.arena(self.allocators[SHARED]):
                    pass
        except (BenchError, OSError) as error:
            del self.allocators[SHARED]
            return [f"Left out: {SHARED}, whose zone could not be created: {error}"]
        return []

    def run(self, command: Command, allocator: Allocator) -> Run:
        try:
            with self.arena(allocator) as ready:
                return self.launch(command, ready)
        except BenchError as error:
            raise BenchError(f"{command.name} on {allocator.name}: {error}") from None

    def launch(self, command: Command, allocator: Allocator) -> Run:
        with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as name:
            folder = Path(name)
            witness = folder / "witness"
            witness.touch()
            preloads = [command.helper, self.tool("witness.so"), allocator.library]
            settings = {
                **command.settings,
                **allocator.settings,
                "LD_PRELOAD": " ".join(str(library) for library in preloads if library),
                "BENCH_WITNESS": str(witness),
            }
            argv = [self.tool("launch"), str(folder / "cost")]
            argv += [f"{variable}={value}" for variable, value in settings.items()]
            try:
                if execute([*argv, "--", *command.argv], command.stdin, folder) != 0:
                    raise BenchError("the launcher failed")
                run = collect(folder)
                allocator.verify(witness.read_text(errors="surrogateescape"))
            except BenchError as error:
                raise BenchError(f"{error}{last_words(folder)}") from None
            return run

    @contextmanager
    def arena(self, allocator: Allocator) -> Iterator[Allocator]:
        """Gives a shared heap a new zone for each run: a used one has its pages cleared already."""
        if not allocator.shared:
            yield allocator
            return
        with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-", dir="/dev/shm") as folder:
            ready = allocator.with_settings(
                SLABMALLOC_SHARED=f"{folder}/zone",
                SLABMALLOC_SIZE=allocator.settings.get("SLABMALLOC_SIZE", self.shared_size),
            )
            self.launch(Command("creation", [require("true")]), ready)
            yield ready
