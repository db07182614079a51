"""Runs one command on one allocator, and refuses any run that it cannot vouch for."""

import hashlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Optional, TypeVar

from .allocators import PRIVATE, VARIANTS, Allocator, untuned_environment
from .report import BenchError, Unavailable, printable

SOURCE = Path(__file__).resolve().parent.parent
OUTPUT_KEPT = 1 << 16

Item = TypeVar("Item")
Result = TypeVar("Result")
# Given a server's working folder and a test of whether it still runs, it uses the server, ends it,
# and returns what stands for the run's output.
Client = Callable[[Path, Callable[[], bool]], bytes]


@dataclass(frozen=True)
class Command:
    name: str
    argv: Sequence[str]
    settings: dict[str, str] = field(default_factory=dict)
    stdin: str = os.devnull
    helper: Optional[Path] = None  # a further preload, whose constructor runs after identify.so's
    client: Optional[Client] = None
    links_allocator: bool = False  # so that even glibc's has to be preloaded
    zone_size: Optional[str] = None  # for a shared heap, if the session's is too small
    time_limit: Optional[float] = 300  # seconds


@dataclass(frozen=True)
class Run:
    cost: dict[str, float]  # what harness/launch.c reports, and the times that collect() adds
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


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item], most: int = 8
                 ) -> list[Result]:
    """On several cores, and so only for figures that are not times."""
    threads = ThreadPoolExecutor(min(most, len(os.sched_getaffinity(0))))
    try:
        return list(threads.map(work, items))
    finally:
        threads.shutdown(cancel_futures=True)


def kill_group(leader: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(leader, signal.SIGKILL)


def execute(argv: Sequence[str], command: Command, folder: Path) -> None:
    """Runs a process group to its end, or ends it if it overruns or we are interrupted."""
    with open(command.stdin, "rb") as source, open(folder / "out", "wb") as out, \
            open(folder / "err", "wb") as err:
        child = subprocess.Popen(argv, stdin=source, stdout=out, stderr=err,
                                 cwd=folder if command.client else None,
                                 env=untuned_environment(), start_new_session=True)
    timer = threading.Timer(command.time_limit or threading.TIMEOUT_MAX, kill_group, [child.pid])
    try:
        timer.start()
        if command.client:
            (folder / "out").write_bytes(command.client(folder, lambda: child.poll() is None))
        if child.wait() == -signal.SIGKILL:
            raise BenchError("it ran out of time, or was killed")
        if child.returncode != 0:
            raise BenchError("the launcher failed")
    finally:
        timer.cancel()
        if child.returncode is None:
            kill_group(child.pid)
            child.wait()


def last_words(folder: Path) -> str:
    lines = (folder / "err").read_text(errors="replace").strip().splitlines()
    return ": " + " / ".join(lines[-3:])[-400:] if lines else ""


def collect(folder: Path, allocator: Allocator) -> Run:
    cost = json.loads((folder / "cost").read_text())
    status = cost.pop("status")
    if status != 0:
        raise BenchError(f"exit status {status}" if status > 0 else f"killed by signal {-status}")
    loaded = allocator.verify((folder / "identity").read_text(errors="surrogateescape"))
    started, ended = cost.pop("started"), cost.pop("ended")
    cost.update(seconds=ended - started, working_seconds=ended - loaded)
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

    def defaults(self) -> list[Allocator]:
        """The allocators with their default settings."""
        return [each for each in self.allocators.values() if each.name not in VARIANTS]

    def subjects(self) -> list[Allocator]:
        """For the slow sections. A quick run takes only what their targets are about."""
        return [self.need(PRIVATE)] if self.quick else self.defaults()

    def drop_unusable(self) -> list[str]:
        """Leaves out the settings that do not work here, and says why: containers often have too
        small a /dev/shm for a shared heap."""
        notes = []
        for each in [each for each in self.allocators.values() if each.shared or each.settings]:
            try:
                self.run(Command("true", [require("true")]), each)
            except (BenchError, OSError) as error:
                del self.allocators[each.name]
                notes.append(f"Left out: {error}")
        return notes

    def run(self, command: Command, allocator: Allocator) -> Run:
        try:
            with self.arena(allocator, command.zone_size) as ready:
                return self.launch(command, ready)
        except BenchError as error:
            reason = str(error)
            if allocator.library:  # the reason may be published
                reason = reason.replace(str(allocator.library), allocator.library.name)
            raise BenchError(f"{command.name} on {allocator.name}: {reason}") from None

    def launch(self, command: Command, allocator: Allocator) -> Run:
        with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as name:
            folder = Path(name)
            (folder / "identity").touch()
            preloads = [command.helper, self.tool("identify.so"), allocator.library,
                        "libc.so.6" if command.links_allocator and not allocator.library else None]
            settings = {
                **command.settings,
                **allocator.settings,
                "LD_PRELOAD": " ".join(str(library) for library in preloads if library),
                "BENCH_IDENTITY": str(folder / "identity"),
            }
            argv = [self.tool("launch"), str(folder / "cost")]
            argv += [f"{variable}={value}" for variable, value in settings.items()]
            try:
                execute([*argv, "--", *command.argv], command, folder)
                return collect(folder, allocator)
            except BenchError as error:
                raise BenchError(f"{error}{last_words(folder)}") from None

    @contextmanager
    def arena(self, allocator: Allocator, size: Optional[str] = None) -> Iterator[Allocator]:
        """Gives a shared heap a new zone for each run: a used one has its pages cleared already."""
        if not allocator.shared:
            yield allocator
            return
        with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-", dir="/dev/shm") as folder:
            ready = allocator.with_settings(
                SLABMALLOC_SHARED=f"{folder}/zone",
                SLABMALLOC_SIZE=allocator.settings.get("SLABMALLOC_SIZE", size or self.shared_size),
            )
            self.launch(Command("creation", [require("true")]), ready)
            yield ready
