"""Redis under load: a server on a Unix socket, and clients that pipeline a seeded mix of calls."""

import hashlib
import random
import socket
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from .nginx import servers_of
from .report import BenchError
from .session import Command, Session

SOCKET = "redis.sock"
CLIENTS = 4
PIPELINE = 100
KEYS = 10_000  # for each client
LAST_REPLY = b"+PONG\r\n"


def encoded(*words: object) -> bytes:
    parts = [str(word) for word in words]
    return "".join([f"*{len(parts)}\r\n", *(f"${len(part)}\r\n{part}\r\n" for part in parts)]
                   ).encode()


def any_call(rng: random.Random, client: int) -> bytes:
    """Each client has keys of its own, so that replies do not depend on who is served first."""
    key = f"{client}:{rng.randrange(KEYS)}"
    group = key[:-2]
    value = "v" * int(2 ** rng.uniform(3, 10))
    return encoded(*rng.choice([
        ("SET", f"s{key}", value), ("SET", f"s{key}", value), ("APPEND", f"s{key}", value),
        ("GET", f"s{key}"), ("GET", f"s{key}"), ("DEL", f"s{key}"),
        ("HSET", f"h{group}", key, value), ("ZADD", f"z{group}", len(value), key),
        ("RPUSH", f"l{group}", value), ("LPOP", f"l{group}"),
    ]))


@cache
def requests(turns: int) -> list[list[bytes]]:
    """For each turn, what each client sends."""
    rng = random.Random(1)
    return [[b"".join(any_call(rng, client) for _ in range(PIPELINE)) + encoded("PING")
             for client in range(CLIENTS)] for _ in range(turns)]


def connect(folder: Path, alive: Callable[[], bool]) -> socket.socket:
    while alive():
        connection = socket.socket(socket.AF_UNIX)
        if connection.connect_ex(str(folder / SOCKET)) == 0:
            return connection
        connection.close()
        time.sleep(0.001)
    raise BenchError("redis did not start")


def replies(connection: socket.socket) -> bytes:
    received = b""
    while not received.endswith(LAST_REPLY):
        if not (more := connection.recv(1 << 20)):
            raise BenchError("redis closed a connection")
        received += more
    return received


def load(turns: int, folder: Path, alive: Callable[[], bool]) -> bytes:
    """Returns a digest of all replies."""
    digest = hashlib.sha256()
    try:
        with ExitStack() as stack:
            connections = [stack.enter_context(connect(folder, alive)) for _ in range(CLIENTS)]
            for turn in requests(turns):
                for connection, request in zip(connections, turn):
                    connection.sendall(request)
                for connection in connections:
                    digest.update(replies(connection))
            connections[0].sendall(encoded("SHUTDOWN", "NOSAVE"))
            connections[0].recv(1)
    except OSError as error:
        raise BenchError(f"the connection to redis broke: {error.strerror}") from None
    return digest.hexdigest().encode()


def command(turns: int) -> Command:
    """The requests are made in the first run, which is not timed."""
    argv = ["redis-server", "--port", "0", "--unixsocket", SOCKET, "--save", "",
            "--logfile", "/dev/null", "--crash-log-enabled", "no"]
    return Command("redis", argv, client=partial(load, turns), links_allocator=True)


def located(session: Session, server: Command) -> Command:
    servers = servers_of(session)
    return replace(server, argv=[str(servers / "usr/bin/redis-server"), *server.argv[1:]],
                   settings={"LD_LIBRARY_PATH": str(servers / "libs")})
