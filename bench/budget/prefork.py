"""A pre-forking server without the sockets: a master loads a catalogue, and forks workers that
answer requests from it. Prints the time of a fork and the memory of all processes, as JSON.

Usage: prefork.py ARTICLES
"""

import json
import os
import statistics
import sys
import time
import zlib
from pathlib import Path

WORKERS = 8
REQUESTS = 40
FORKS = 40

Catalogue = dict[int, dict[str, object]]


def load(articles: int) -> Catalogue:
    return {number: {"title": f"article {number}", "text": f"word{number} " * (number % 60),
                     "tags": [f"tag {number % each}" for each in (7, 11, 13)]}
            for number in range(articles)}


def answer(catalogue: Catalogue, request: int) -> bytes:
    first = request * 997 % (len(catalogue) - 50)
    return zlib.compress(json.dumps([catalogue[first + line] for line in range(50)]).encode())


def time_a_fork() -> float:
    """To the child's end, so that what the child's fork handlers do is included."""
    started = time.perf_counter()
    child = os.fork()
    if child == 0:
        os._exit(0)
    os.waitpid(child, 0)
    return time.perf_counter() - started


def start_worker(catalogue: Catalogue, number: int, release: tuple[int, int]) -> int:
    """Returns when the worker has answered its requests. It then waits for `release` to close."""
    ready, announce = os.pipe()
    worker = os.fork()
    if worker == 0:
        os.close(release[1])
        for request in range(number * REQUESTS, (number + 1) * REQUESTS):
            answer(catalogue, request)
        os.write(announce, b"!")
        os.read(release[0], 1)
        os._exit(0)
    os.close(announce)
    if os.read(ready, 1) != b"!":
        sys.exit("a worker failed")
    return worker


def pss_kib(process: int) -> int:
    lines = Path(f"/proc/{process}/smaps_rollup").read_text().splitlines()
    return sum(int(line.split()[1]) for line in lines if line.startswith("Pss:"))


def main() -> None:
    catalogue = load(int(sys.argv[1]))
    fork_seconds = statistics.median(time_a_fork() for _ in range(FORKS))
    release = os.pipe()
    workers = [start_worker(catalogue, number, release) for number in range(WORKERS)]
    pss = sum(map(pss_kib, [os.getpid(), *workers]))
    os.close(release[1])
    for worker in workers:
        os.waitpid(worker, 0)
    print(json.dumps({"fork_seconds": fork_seconds, "pss_kib": pss}))


if __name__ == "__main__":
    main()
