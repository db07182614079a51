"""The resident memory of a PostgreSQL session that has gone idle after one large query."""

import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .allocators import Allocator, untuned_environment
from .machine import system_field
from .report import BenchError, Unavailable
from .session import Session, last_words

QUERY = ("set work_mem = '256MB';\n"
         "select pg_backend_pid(), count(distinct md5(n::text)) from generate_series(1, {}) n;\n")
# PostgreSQL refuses to run as root. Under these words root keeps its own files.
NOT_ROOT = ["unshare", "--map-user=65534", "--map-group=65534"]
START_SECONDS = 60
IDLE_SECONDS = 1


def start(session: Session, folder: Path, program: str, *arguments: str, **settings: str
          ) -> "subprocess.Popen[str]":
    """Without the shell's PG variables, which could lead to another server."""
    unpacked = session.build / "servers/postgresql"
    found = sorted(unpacked.glob(f"usr/lib/postgresql/*/bin/{program}"))
    if not found:
        raise Unavailable("PostgreSQL is not unpacked; run `make bench-servers`")
    shell = {name: value for name, value in untuned_environment().items()
             if not name.startswith("PG")}
    argv = [*(NOT_ROOT if os.geteuid() == 0 else []), str(found[-1]), *arguments]
    with open(folder / "err", "ab") as log:
        return subprocess.Popen(
            argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log, text=True, cwd=folder,
            env={**shell, "LC_ALL": "C", "LD_LIBRARY_PATH": str(unpacked / "libs"), **settings})


@contextmanager
def server(session: Session, folder: Path, allocator: Allocator) -> Iterator[None]:
    """On a new database, and on a Unix socket in a folder that only its owner can reach."""
    with start(session, folder, "initdb", "--no-sync", "-Atrust", "-Ubench", "data") as init:
        init.communicate()
    if init.returncode != 0:
        raise BenchError("initdb failed")
    preloads = f"{session.tool('identify.so')} {allocator.library or ''}"
    with start(session, folder, "postgres", "-D", "data", "-h", "", "-k", str(folder), "-F",
               "-c", "jit=off", **allocator.settings, LD_PRELOAD=preloads,
               BENCH_IDENTITY=str(folder / "identity")) as child:
        try:
            deadline = time.monotonic() + START_SECONDS
            while system_field(f"{folder}/data/postmaster.pid", r"^(ready)") != "ready":
                if child.poll() is not None or time.monotonic() > deadline:
                    raise BenchError("the server did not start")
                time.sleep(0.02)
            allocator.verify((folder / "identity").read_text())
            yield
        finally:
            child.send_signal(signal.SIGINT)


def query_and_wait(session: Session, folder: Path, rows: int) -> int:
    with start(session, folder, "psql", "-XAtq", "-v", "ON_ERROR_STOP=1", "-h", str(folder),
               "-U", "bench", "postgres") as client:
        assert client.stdin and client.stdout
        print(QUERY.format(rows), file=client.stdin, flush=True)
        backend, _, count = client.stdout.readline().strip().partition("|")
        if count != str(rows):
            raise BenchError("the query failed")
        time.sleep(IDLE_SECONDS)
        return int(system_field(f"/proc/{backend}/status", r"^VmRSS:\s*(\d+)"))


def idle_session_kib(session: Session, allocator: Allocator, rows: int) -> int:
    with tempfile.TemporaryDirectory(prefix="slabmalloc-bench-") as name:
        folder = Path(name)
        try:
            with server(session, folder, allocator):
                return query_and_wait(session, folder, rows)
        except Unavailable:
            raise
        except BenchError as error:
            reason = f"{error}{last_words(folder)}"
            raise BenchError(f"PostgreSQL on {allocator.name}: {reason}") from None
