"""Sets a catalogue in parts on Ray beside one index: the time to index, the time to answer, and the answers.

It starts embedded clusters, and needs an idle machine. A part's costs are the basis of a plan for many machines.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from afp_jax.audio.inputs import files
from benchmarks.common.process import AFP, measure
from benchmarks.common.tables import print_header, print_row
from benchmarks.speed import serving


def indexing(music: Path, scratch: Path, count: int) -> None:
    paths = list(files.find_audio([music], print))
    for path in paths:  # No run then pays for a cold disk.
        path.read_bytes()
    print_header("`afp index`", "one file, s", f"{len(paths):,} files, s", "over plain")
    times = []
    for number, flags in enumerate([[], ["--ray=local"], ["--ray=local", f"--parts={count}"]]):
        first = measure(*AFP, "index", f"--index={scratch}/first-{number}", *flags, paths[0]).seconds
        times.append(measure(*AFP, "index", f"--index={scratch}/all-{number}", *flags, music).seconds)
        print_row(f"`{' '.join(flags)}`" if flags else "plain", first, times[-1], f"{times[-1] / times[0]:.2f}")


def searching(index: Path, folders: list[Path], most: int, scratch: Path, count: int) -> None:
    subprocess.run([*AFP, "merge", f"--index={scratch}/parts", f"--parts={count}", index], check=True)
    costs = "median ms", "CPU ms, server", "CPU ms, each part", "MB, each part", "of that, private"
    print_header("server", "clips", "matches", "same as one index", *costs)
    expected: dict[Path, list[Any]] = {}
    for name, path, flags in ("one index", index, []), (f"{count} parts", scratch / "parts", ["--ray=local"]):
        with serving.running(path, *flags) as (server, address):
            actors = [one for one in server.children(recursive=True) if one.name().startswith("ray::PartActor")]
            for folder in folders:
                paths = list(files.find_audio([folder], print))
                clips = [path.read_bytes() for path in paths[:: max(1, len(paths) // most)][:most]]
                serving.post(address, clips[:10])  # This builds what a scan needs.
                before = _cpu_seconds([server, *actors])
                milliseconds, answers = zip(*serving.post(address, clips), strict=True)
                own, *parts = 1000 * (_cpu_seconds([server, *actors]) - before) / len(clips)
                matches = [(json.loads(answer)["match"] or {}).get("track") for answer in answers]
                same = sum(a == b for a, b in zip(matches, expected.setdefault(folder, matches), strict=True))
                memory = [(info.rss, info.rss - info.shared) for info in (one.memory_info() for one in actors)]
                each = [round(one) for one in (np.mean(parts), *np.mean(memory, axis=0) / 1e6)] if actors else [""] * 3
                counts = f"{len(clips)} of `{folder.name}`", sum(map(bool, matches)), same
                print_row(name, *counts, round(np.median(milliseconds)), round(own), *each)


def _cpu_seconds(processes: list[psutil.Process]) -> np.ndarray:
    return np.array([sum(one.cpu_times()[:2]) for one in processes])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--music", type=Path, help="a folder to index")
    parser.add_argument("--index", type=Path, help="an index to split and to search")
    parser.add_argument("--clips", type=Path, nargs="+", default=[], help="folders of clips")
    parser.add_argument("--most", type=int, default=130, help="the clips to take from each folder")
    parser.add_argument("--parts", type=int, default=2)
    arguments = parser.parse_args()
    if not (arguments.music or (arguments.index and arguments.clips)):
        parser.error("give --music, or --index and --clips")
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.music:
            indexing(arguments.music, Path(scratch), arguments.parts)
        if arguments.index:
            searching(arguments.index, arguments.clips, arguments.most, Path(scratch), arguments.parts)


if __name__ == "__main__":
    main()
