"""Compares the lookups on a large index: the same vectors, clips and aligner, on one thread. Needs FAISS.

`build` makes the structures and the exact answers in a folder, which takes long. `search` finds each lookup's fastest
setting and times those in turns, on an idle machine. `report` prints the tables and draws the plot. `scan` sets the
lookups beside the default search.
"""

import argparse
import functools
import json
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from afp_jax.lookup.base import Lookup
from benchmarks.common import clips
from benchmarks.speed.lookups import against_scan
from benchmarks.speed.lookups.contenders import CONTENDERS, InTwoRounds
from benchmarks.speed.lookups.report import report
from benchmarks.speed.lookups.tuning import TOLERANCE, Trial, in_turns

CONDITIONS = ["venue-1s", "speaker-1s", "venue-5s", "speaker-5s"]


def search(trial: Trial, condition: str, exact: float, loaded: dict[str, Any]) -> dict[str, Any]:
    """Each lookup's points, and the times of its fastest settings with and without an early stop."""
    points, passes = [], {}
    for name, at_effort in loaded.items():
        for rounds in (1, 2):

            def staged(effort: int, name: str = name, at_effort: Any = at_effort, rounds: int = rounds) -> Lookup:
                if rounds == 1:
                    return at_effort(effort).__call__  # type: ignore[no-any-return]
                return at_effort(effort) if name == "hash" else InTwoRounds(at_effort, effort)

            for effort, point in trial.rising(staged, CONTENDERS[name].efforts, condition, exact - TOLERANCE):
                points.append({"lookup": name, "effort": effort, "rounds": rounds, **point._asdict()})
            passes[len(points) - 1] = functools.partial(trial.run, staged(effort), condition)
    for number, turns in in_turns(passes).items():
        points[number]["turns"] = turns
    return {"exact": exact, "points": points}


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stage", choices=["build", "search", "report", "scan"])
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--lookups", nargs="+", choices=["exact", *CONTENDERS], default=["exact", *CONTENDERS])
    parser.add_argument("--conditions", nargs="+", default=CONDITIONS)


def run(arguments: argparse.Namespace) -> None:
    folder, names = arguments.folder, [name for name in arguments.lookups if name != "exact"]
    if arguments.stage == "report":
        report(folder, names, arguments.conditions)
        return
    folder.mkdir(exist_ok=True)
    trial = Trial(arguments.index, arguments.clips, arguments.conditions)
    if arguments.stage == "build":
        for name in names:
            built = CONTENDERS[name].build(trial.catalogue, folder)
            (folder / f"{name}.build.json").write_text(json.dumps(built._asdict()))
            print(f"{name}: built", flush=True)
        for condition in arguments.conditions if "exact" in arguments.lookups else []:
            print(f"exact, {condition}: {trial.exact_top1(condition, folder):g}", flush=True)
        return
    loaded = {name: CONTENDERS[name].load(trial.catalogue, folder) for name in names}
    for condition in arguments.conditions:
        if arguments.stage == "scan":
            with threadpool_limits(1):
                against_scan.compare(trial, condition, loaded)
            continue
        exact = trial.exact_top1(condition, folder)
        with threadpool_limits(1):
            (folder / f"{condition}.search.json").write_text(json.dumps(search(trial, condition, exact, loaded)))
        print(f"{condition}: timed", flush=True)
