"""Usage: afp duplicates --index=DIR [--min_seconds=S] [--min_confidence=P] [--warp] [--groups]

Lists the pairs of tracks that share audio, with the shared spans: re-encodes, edits, and parts of a medley. With
--groups, it lists groups of such tracks, and marks the longest and the best coded. Only that and --warp read the files.

Example:
  afp duplicates --index=music.afp
"""

import itertools
from collections.abc import Sequence

from absl import flags

from afp_jax.cli import common, output
from afp_jax.matching.duplicates import MIN_SECONDS
from afp_jax.results import Copy, fields
from afp_jax.text import clock, plain


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_confidence_flag(values, "a duplicate")
    flags.DEFINE_float("min_seconds", MIN_SECONDS, "The shortest span to list.", flag_values=values)
    flags.DEFINE_bool("warp", False, "Also find copies that run up to 7 % fast or slow.", flag_values=values)
    flags.DEFINE_bool("groups", False, "List groups of tracks, and not pairs.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    index = common.open_index(values)
    found = index.duplicates(
        min_seconds=values.min_seconds, min_confidence=values.min_confidence, progress=True, warp=values.warp
    )
    if values.groups:
        _print_groups(index.groups(found), values.format)
        return 0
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


def _print_groups(groups: Sequence[Sequence[Copy]], kind: str) -> None:
    for number, group in enumerate(groups, 1):
        if kind == "jsonl":
            output.print_json({"tracks": list(map(fields, group))})
            continue
        print(f"Group {number}")
        for one in group:
            coding = f"{one.codec} at {one.bit_rate / 1000:.0f} kbit/s" if one.bit_rate else "no file to read"
            marks = ", longest" * one.longest + ", best coded" * one.best_coded
            print(f"  {plain(one.track)}: {clock(one.seconds)}, {100 * one.shared:.0f} % shared, {coding}{marks}")
    if kind != "jsonl":
        print(f"{output.count(len(groups), 'group')} of tracks with audio in common.")
