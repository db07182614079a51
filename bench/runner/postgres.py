"""The resident memory of a PostgreSQL session that has gone idle after one large query."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from .allocators import Allocator, untuned_environment
from .machine import system_field
from .report import BenchError, Unavailable
from .session import Session

QUERY = ("set work_mem = '256MB';\n"
         "select pg_backend_pid(), count(distinct md5(n::text)) from generate_series(1, {}) n;\n")
NOBODY = 65534
PATIENCE = 60  # seconds
IDLE_SECONDS = 1


def program(name: str) -> str:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    if not found:
        raise Unavailable("PostgreSQL is not installed")
    return str(found[-1])


def as_server_user(folder: Path, **settings: str) -> dict[str, Any]:
    """Arguments for subprocess. PostgreSQL refuses to run as root, and must not be steered to
    another server by the shell's PG variables."""
    user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.geteuid() == 0 else {}
    shell = {name: value for name, value in untuned_environment().items()
             if not name.startswith("PG")}
    return {"cwd": folder, "env": {**shell, "LC_ALL": "C", **settings}, "text": True, **user}


@contextmanager
def cluster() -> Iterator[Path]:
    """A temporary folder with a new database, which only its owner can reach."""
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as name:
        folder = Path(name)
        if os.geteuid() == 0:
            os.chown(folder, NOBODY, NOBODY)
        argv = [program("initdb"), "--no-sync", "-A", "trust", "-U", "bench", "data"]
        done = subprocess.run(argv, capture_output=True, check=False, **as_server_user(folder))
        if done.returncode != 0:
            raise BenchError(f"initdb: {done.stderr.strip()}")
        yield folder


@contextmanager
def server(session: Session, folder: Path, allocator: Allocator) -> Iterator[None]:
    """The preloads are copied, since the server's user may be unable to reach the build."""
    preloads = [shutil.copy(session.tool("identify.so"), folder)]
    if allocator.library:
        preloads.append(shutil.copy(allocator.library, folder))
        allocator = replace(allocator, library=Path(preloads[-1]))
    identity = folder / "identity"
    identity.unlink(missing_ok=True)
    argv = [program("postgres"), "-D", "data", "-k", str(folder), "-c", "listen_addresses=",
            "-c", "fsync=off", "-c", "jit=off"]
    options = as_server_user(folder, **allocator.settings, LD_PRELOAD=" ".join(preloads),
                             BENCH_IDENTITY=str(identity))
    with subprocess.Popen(argv, stderr=subprocess.DEVNULL, **options) as child:
        try:
            deadline = time.monotonic() + PATIENCE
            while system_field(f"{folder}/data/postmaster.pid", r"^(ready)") != "ready":
                if child.poll() is not None or time.monotonic() > deadline:
                    raise BenchError(f"PostgreSQL did not start on {allocator.name}")
                time.sleep(0.02)
            allocator.verify(identity.read_text())
            yield
        finally:
            child.send_signal(signal.SIGINT)


def idle_session_kib(session: Session, folder: Path, allocator: Allocator, rows: int) -> int:
    argv = [program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", str(folder), "-U", "bench",
            "postgres"]
    with server(session, folder, allocator), \
            subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                             **as_server_user(folder)) as client:
        assert client.stdin and client.stdout
        print(QUERY.format(rows), file=client.stdin, flush=True)
        backend, _, count = client.stdout.readline().strip().partition("|")
        if count != str(rows):
            raise BenchError(f"PostgreSQL's query failed on {allocator.name}")
        time.sleep(IDLE_SECONDS)
        return int(system_field(f"/proc/{backend}/status", r"^VmRSS:\s*(\d+)"))
