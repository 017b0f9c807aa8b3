"""Checks the shipped model on a folder of real music, with synthetic noise and rooms. Fails under a floor.

Every fourth track is left out of the index, and its clips must get no match.
"""

import argparse
import statistics
import tempfile
from pathlib import Path

from afp_jax import Index
from afp_jax.audio.inputs import files
from afp_jax.evaluation import evaluate
from benchmarks.accuracy.rates import print_table

CLIPS, STRANGER_CLIPS = 150, 100
# The floors are in percent. They are a few points under what the shipped model gets on `singularity-music`, to catch a
# regression.
FLOORS: dict[str, dict[str, float]] = {
    "clean-1s": {"top1": 98, "placed": 95, "accepted": 95},
    "noise5-room-mic-1s": {"top1": 68, "placed": 47},
    "noise5-room-mic-5s": {"top1": 85, "placed": 76, "accepted": 65},
    "speaker-5s": {"top1": 97, "placed": 94, "accepted": 92},
}
MAX_WRONG = 4  # The pieces of that album share their synthesiser's sounds.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path)
    paths = list(files.find_audio([parser.parse_args().music], print))
    if len(paths) < 8:
        raise SystemExit("the folder must hold 8 tracks or more")
    strangers = paths[::4]
    with tempfile.TemporaryDirectory() as scratch:
        index = Index.create(Path(scratch, "index"))
        outcomes = index.add(path for path in paths if path not in strangers)
        report = evaluate(
            index, strangers=strangers, conditions=list(FLOORS), clips=CLIPS, stranger_clips=STRANGER_CLIPS
        )
    print_table(report.rows)
    faults = [*(outcome.error for outcome in outcomes if outcome.error), *report.errors]
    for row in report.rows:
        floors = FLOORS[row.condition].items()
        faults += [
            f"{row.condition}: {name} is under {low}" for name, low in floors if getattr(row, name).percent < low
        ]
        if row.wrong and row.wrong.percent > MAX_WRONG:
            faults.append(f"{row.condition}: wrong is over {MAX_WRONG}")
    false_accepts = statistics.fmean(row.false_accepts.percent for row in report.rows if row.false_accepts)
    print(f"False accepts: {false_accepts:.1f} %")
    if false_accepts > MAX_WRONG:
        faults.append(f"out of catalogue: wrong is over {MAX_WRONG}")
    if faults:
        raise SystemExit("\n".join(faults))


if __name__ == "__main__":
    main()
