"""Usage: afp demo [FOLDER]

Indexes synthetic tunes, or up to 20 files of FOLDER, in a temporary index. Then it searches for short clips that it
plays in a synthetic noisy room, and for a tune that is not in the index.

Example:
  afp demo ~/Music
"""

import os

from absl import flags

from afp_jax.checks import demo
from afp_jax.cli import common, output


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_integer("seed", 0, "Picks the clips, noises and rooms.", 0, flag_values=values)


def run(values: flags.FlagValues, folders: list[str]) -> int:
    common.refuse_arguments(folders[1:])
    right = total = 0
    for trial in demo.run(folders[0] if folders else None, values.seed):
        match = trial.result.match
        truth = (
            f"{os.path.basename(trial.track)} at {output.clock(trial.offset)}"
            if trial.track
            else "a tune that is not indexed"
        )
        answer = "no match"
        if match:
            answer = (
                f"{os.path.basename(match.track)} at {output.clock(match.offset)}, confidence {match.confidence:.2f}"
            )
        print(output.plain(f"{trial.condition}, of {truth}"))
        print(output.plain(f"  {'ok  ' if trial.is_right else 'MISS'}  {answer}"))
        right, total = right + trial.is_right, total + 1
    print(f"\n{right} of {total} right. Now try your own music:")
    print("  afp index --index=music.afp ~/Music\n  afp search --index=music.afp clip.m4a")
    return 0
