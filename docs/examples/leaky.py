"""A service with a leak, for the guide's section on profiles: it answers each client through a
compressed stream, and forgets to drop the stream of a client that hangs up early."""

import itertools
import json
import sqlite3
import time
import zlib

database = sqlite3.connect(":memory:")
database.execute("create table visits (client, page)")
streams = {}

for client in itertools.count():
    database.executemany("insert into visits values (?, ?)", [(client, "/shop" * 90)] * 4)
    streams[client] = zlib.compressobj()
    streams[client].compress(json.dumps({"client": client, "basket": list(range(50))}).encode())
    time.sleep(0.002)
    if client % 20 == 0:  # it has hung up
        continue
    streams.pop(client).flush()
