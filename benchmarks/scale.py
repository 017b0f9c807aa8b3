"""Compares the lookups on a large index: the same vectors, clips and aligner, on one thread. Needs FAISS.

`build` makes the structures in a folder, which takes long. `search` times them, on an idle machine, each in a process
of its own. `report` prints the tables and draws the plot. A time is that of lookup and alignment, without the model.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from afp_jax.audio import decode
from afp_jax.lookup.base import Lookup
from afp_jax.lookup.hash_table import HashTable
from afp_jax.matching.confidence import Calibration
from afp_jax.matching.findings import Searcher
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.fingerprints import Purpose
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from benchmarks import clips, scale_report
from benchmarks.contenders import CONTENDERS, InTwoRounds

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
LONG_SECONDS = 1.0  # A quicker pass over the clips is repeated, and the best of three counts.


def search(name: str, catalogue: Catalogue, arguments: argparse.Namespace) -> dict[str, Any]:
    saved = Folder(arguments.index).model()
    model, calibration = load(saved, name), Calibration.from_json(saved.calibration, name, of_vectors=True)
    asked = {
        condition: [
            (clip.track, model(decode.read(clip.query, model.rate, print), purpose=Purpose.QUICK_CLIP))
            for clip in clips.read(arguments.clips, [condition])
        ]
        for condition in arguments.conditions
    }

    def measure(lookup: Lookup, condition: str) -> dict[str, float]:
        searcher = Searcher(catalogue, model, calibration)
        searcher.lookups["hash"] = lookup
        searcher(asked[condition][0][1], 1, "hash")
        times: list[float] = []
        while len(times) < 3 and sum(times) < LONG_SECONDS:
            start = time.perf_counter()
            found = [searcher(vectors, 1, "hash") for _, vectors in asked[condition]]
            times.append(time.perf_counter() - start)
        named = [Path(catalogue.tracks[one[0].track].track).name if one else None for one in found]
        top1 = np.mean([track == answer for (track, _), answer in zip(asked[condition], named, strict=True)])
        return {"top1": 100 * top1, "milliseconds": 1000 * min(times) / len(found)}

    at_effort, points = CONTENDERS[name].load(catalogue, arguments.folder), []
    for effort in CONTENDERS[name].efforts:
        lookup = at_effort(effort)
        staged = lookup if name == "hash" else InTwoRounds(at_effort, effort)
        for rounds, one in [(1, lookup.__call__), (2, staged)][: 1 if name == "exact" else 2]:
            for condition in asked:
                points.append({"effort": effort, "rounds": rounds, "condition": condition, **measure(one, condition)})
    figures = {"points": points, "resident_bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss}
    return figures | (_scan_rates(catalogue, asked[arguments.conditions[0]]) if name == "hash" else {})


def _scan_rates(catalogue: Catalogue, asked: list) -> dict[str, float]:
    """In bytes a second: of the table's scan, and of one thread that reads a large array from end to end."""
    table, start = HashTable(catalogue), time.perf_counter()
    rows = sum(table(clip.vectors, clip.relaxed_codes, 8).examined for _, clip in asked)
    scan_seconds, memory, seconds = time.perf_counter() - start, np.ones(1 << 27, np.uint64), []
    for _ in range(5):
        start = time.perf_counter()
        memory.max()
        seconds.append(time.perf_counter() - start)
    row_bytes = catalogue.layout.dtypes[-1].itemsize
    return {"scan_rate": rows * row_bytes / scan_seconds, "memory_rate": memory.nbytes / min(seconds)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stage", choices=["build", "search", "report"])
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lookups", nargs="+", choices=CONTENDERS, default=list(CONTENDERS))
    parser.add_argument("--conditions", nargs="+", default=["venue-1s", "venue-5s"])
    arguments = parser.parse_args()
    if arguments.stage == "report":
        scale_report.report(arguments.folder, arguments.lookups, arguments.conditions)
        return
    arguments.folder.mkdir(exist_ok=True)
    catalogue = Snapshot.take(Folder(arguments.index)).catalogue()
    for name in arguments.lookups:
        if arguments.stage == "build":
            figures = CONTENDERS[name].build(catalogue, arguments.folder)._asdict()
        elif len(arguments.lookups) == 1 and ONE_THREAD.items() <= os.environ.items():
            figures = search(name, catalogue, arguments)
        else:
            command = [sys.executable, "-m", "benchmarks.scale", *sys.argv[1:], "--lookups", name]
            subprocess.run(command, env=os.environ | ONE_THREAD, check=True)
            continue
        (arguments.folder / f"{name}.{arguments.stage}.json").write_text(json.dumps(figures))
        print(f"{name}: done", flush=True)


if __name__ == "__main__":
    main()
