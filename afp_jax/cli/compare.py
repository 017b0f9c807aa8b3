"""Usage: afp compare [--min_confidence=P] [--warp] [--channel=N] FILE OTHER...

Says what a file shares with each of the others, and how they line up. It needs no index. An OTHER is a file or a
folder. The offset is where the other's start lies in the first file, exact to a millisecond if the waveforms allow.

Example:
  afp compare camera.mp4 recorder.wav
"""

import logging
from pathlib import Path

from absl import flags

from afp_jax.audio.inputs import files
from afp_jax.audio.inputs.streams import Choice
from afp_jax.cli import common, output
from afp_jax.errors import AudioError
from afp_jax.index.comparing import Comparison
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.results import Overlap, fields
from afp_jax.text import clock, plain

log = logging.getLogger("afp_jax")


def define_flags(values: flags.FlagValues) -> None:
    common.define_format_flag(values)
    common.define_confidence_flag(values, "an overlap")
    common.define_warp_flag(values)
    common.define_stream_flag(values)
    flags.DEFINE_string("model", DEFAULT_METHOD, common.MODEL_HELP, flag_values=values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    if len(paths) < 2:
        raise flags.Error("name at least two files")
    comparison, failures = Comparison(paths[0], None, values.model, Choice(values.stream, values.channel)), []

    def fail(path: Path, error: AudioError) -> None:
        failures.append(path)
        log.error("%s", error)
        if values.format == "jsonl":
            output.print_json({"track": paths[0], "other": str(path), "overlaps": [], "error": str(error)})

    for path in files.find_audio(paths[1:], fail):
        try:
            overlaps = comparison(path, values.min_confidence, values.warp)
        except AudioError as error:
            fail(path, error)
            continue
        if values.format == "jsonl":
            output.print_json({"track": paths[0], "other": str(path), "overlaps": list(map(fields, overlaps))})
        else:
            heading = plain(f"{paths[0]} and {path}") + ("" if overlaps else ": nothing in common")
            print(heading, *map(_line, overlaps), sep="\n  ", flush=True)
    return int(bool(failures))


def _line(one: Overlap) -> str:
    spans = f"{output.span(one.track_start, one.track_end)} is {output.span(one.other_start, one.other_end)}"
    offset = clock(one.offset, 3) if one.refined else f"about {clock(one.offset)}"
    return f"{spans}, offset {offset}{output.ratios(one)}, confidence {one.confidence:.2f}"
