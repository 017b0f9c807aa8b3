"""Times `afp serve` under several clients, and compares its answers with `afp search`. Needs an idle machine.

The clients run on the same machine. Each row is of a fifth of the requests, and gives the server's memory after them.
"""

import argparse
import contextlib
import http.client
import itertools
import json
import subprocess
import time
from collections.abc import Iterator, Sequence
from concurrent import futures
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil

from benchmarks.common.process import AFP
from benchmarks.common.tables import print_header, print_row

ROWS = 5


@contextlib.contextmanager
def running(index: Path, *flags: str) -> Iterator[tuple[psutil.Process, str]]:
    """Starts a server on loopback, and gives its process and its host and port."""
    command = [*AFP, "serve", f"--index={index}", "--port=0", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            if not (server.stdout and (line := server.stdout.readline())):
                raise SystemExit("the server did not start")
            yield psutil.Process(server.pid), urlsplit(line.split()[-1]).netloc
        finally:
            server.terminate()


def post(address: str, clips: Sequence[bytes]) -> list[tuple[float, bytes]]:
    """Acts as one client, and gives the milliseconds and the answer of each request."""
    outcomes = []
    with contextlib.closing(http.client.HTTPConnection(address)) as connection:
        for body in clips:
            start = time.perf_counter()
            connection.request("POST", "/search", body)
            answer = connection.getresponse().read()
            outcomes.append((1000 * (time.perf_counter() - start), answer))
    return outcomes


def ask(address: str, clips: Sequence[tuple[bytes, Any]]) -> list[tuple[float, bool]]:
    """Gives the milliseconds of each request, and whether the answer is the expected one."""
    answers = zip(post(address, [body for body, _ in clips]), clips, strict=True)
    return [(milliseconds, json.loads(answer) == expected) for (milliseconds, answer), (_, expected) in answers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help="a folder")
    parser.add_argument("--clients", type=int, default=8)
    parser.add_argument("--requests", type=int, default=10_000)
    arguments = parser.parse_args()
    search = [*AFP, "search", f"--index={arguments.index}", "--format=jsonl", str(arguments.clips)]
    answers = map(json.loads, subprocess.check_output(search).splitlines())
    clips = itertools.cycle([(Path(answer["query"]).read_bytes(), answer | {"query": "-"}) for answer in answers])
    each, done = arguments.requests // ROWS // arguments.clients, 0
    print_header("requests so far", "clips a second", "median, ms", "99th percentile, ms", "other answers", "MB")
    with running(arguments.index) as (server, address), futures.ThreadPoolExecutor(arguments.clients) as pool:
        for _ in range(ROWS):
            start = time.perf_counter()
            clients = [pool.submit(ask, address, list(itertools.islice(clips, each))) for _ in range(arguments.clients)]
            milliseconds, is_same = np.concatenate([client.result() for client in clients]).T
            rate, done = len(is_same) / (time.perf_counter() - start), done + len(is_same)
            times, megabytes = np.percentile(milliseconds, [50, 99]), round(server.memory_info().rss / 1e6)
            print_row(f"{done:,}", rate, *times, int(np.sum(is_same == 0)), megabytes)


if __name__ == "__main__":
    main()
