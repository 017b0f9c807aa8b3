"""Usage: afp duplicates --index=DIR [--min_seconds=S] [--min_confidence=P] [--warp]

Lists the pairs of tracks that share audio, with the shared spans: re-encodes, edits, and parts of a medley. Only --warp
needs the audio files.

Example:
  afp duplicates --index=music.afp
"""

import itertools

from absl import flags

from afp_jax.cli import common, output
from afp_jax.matching.duplicates import MIN_SECONDS
from afp_jax.results import fields
from afp_jax.text import plain


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_confidence_flag(values, "a duplicate")
    flags.DEFINE_float("min_seconds", MIN_SECONDS, "The shortest span to list.", flag_values=values)
    flags.DEFINE_bool("warp", False, "Also find copies that run up to 7 % fast or slow.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    index = common.open_index(values)
    found = index.duplicates(
        min_seconds=values.min_seconds, min_confidence=values.min_confidence, progress=True, warp=values.warp
    )
    if values.format == "jsonl":
        for duplicate in found:
            output.print_json({key: value for key, value in fields(duplicate).items() if values.warp or key != "speed"})
        return 0
    pairs = [(pair, list(spans)) for pair, spans in itertools.groupby(found, lambda one: (one.track, one.other))]
    for (track, other), spans in pairs:
        print(f"{plain(track)} and {plain(other)}")
        for one in spans:
            ours, theirs = output.span(one.track_start, one.track_end), output.span(one.other_start, one.other_end)
            speed = f" at speed {one.speed:.3f}" * (one.speed != 1)
            print(f"  {ours} is {theirs}{speed}, confidence {one.confidence:.2f}")
    print(f"{output.count(len(pairs), 'pair')} of tracks with audio in common.")
    return 0
