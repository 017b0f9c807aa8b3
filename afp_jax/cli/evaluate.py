"""Usage: afp evaluate --index=DIR [--index=DIR]... [--conditions=NAME,...] [--labelled=FILE.csv] [--report=DIR]

Cuts seeded clips from the indexed music, distorts them, adds out-of-catalogue clips, and prints each index's hit
rates, false accepts and costs on the same clips. With --labelled it scores your own clips instead.

A condition is effects and a length, as in clean-1s, noise0-room-2s or pitch-2-mp3-5s. The effects are clean, noiseDB,
whiteDB, speechDB, crowdDB, room[T60], lowcut[HZ], mic, phone, venue, speaker, under-speech, mp3, opus, speed[RATIO],
tempo[RATIO], pitch[SEMITONES], stranger and no-music. A protocol is a list of conditions: standard, balanced-hash, hrr,
lstm-autoencoder, dictionary or ush.

Example:
  afp evaluate --index=music.afp --conditions=clean-1s,venue-2s --clips=20 --report=report
"""

import dataclasses
import logging

from absl import flags

from afp_jax.cli import common, output
from afp_jax.index import Index
from afp_jax.matching.request import ALL_ALIGNERS, ALL_LOOKUPS

log = logging.getLogger("afp_jax")

_TEXTS = {
    "music": "A folder of indexed tracks to cut clips from. Without it, the index's own files.",
    "strangers": "A folder of music that is in no index. Without it, synthetic tunes and noise.",
    "noise": "A folder of background noise. Without it, synthetic noise.",
    "rooms": "A folder of impulse responses of rooms. Without it, synthetic ones.",
    "mics": "A folder of impulse responses of microphones. Without it, synthetic ones.",
    "labelled": "A CSV file of your own clips, with the columns query and track, and perhaps offset and condition.",
    "encoding": "The encoding of that file, such as cp1252, where it cannot be told from its bytes.",
}
_OPTIONS = ("conditions", "clips", "stranger_clips", "seed", "lookup", "aligner", "min_confidence", "warp")


def define_flags(values: flags.FlagValues) -> None:
    index_help = "The folder of an index. Required; repeat it to compare several."
    flags.DEFINE_multi_string("index", None, index_help, flag_values=values)
    values["index"].help = index_help
    conditions_help = "Conditions or protocols, between commas; standard by default. Of labelled clips, those to keep."
    flags.DEFINE_list("conditions", None, conditions_help, flag_values=values)
    flags.DEFINE_integer("clips", 100, "The clips of indexed tracks for each condition.", 1, flag_values=values)
    strangers_help = "The out-of-catalogue clips for each condition. By default there are half as many."
    flags.DEFINE_integer("stranger_clips", None, strangers_help, 0, flag_values=values)
    flags.DEFINE_integer("seed", 0, "The same seed gives the same clips.", 0, flag_values=values)
    for name, text in _TEXTS.items():
        flags.DEFINE_string(name, None, text, flag_values=values)
    flags.DEFINE_enum("lookup", None, ALL_LOOKUPS, "As for afp search.", flag_values=values)
    flags.DEFINE_enum("aligner", None, ALL_ALIGNERS, "As for afp search.", flag_values=values)
    common.define_confidence_flag(values, "a match")
    common.define_warp_flag(values)
    flags.DEFINE_string("report", None, "A folder for the report as HTML, JSON and CSV.", flag_values=values)
    flags.DEFINE_enum("format", "text", ["text", "jsonl"], "Text for people, or JSON Lines.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    if not values.index or not all(values.index):
        raise flags.Error("--index is required")
    indexes = [Index.open(folder) for folder in values.index]

    from afp_jax.evaluation import evaluate  # A second of imports, which --help should not wait for.
    from afp_jax.evaluation.reporting import report  # A second of imports, which --help should not wait for.

    if values.report:
        report.prepare(values.report)
    options = {name: getattr(values, name) for name in _OPTIONS}
    options |= {name: getattr(values, name) or None for name in _TEXTS}
    measured = evaluate(indexes, progress=True, **options)
    if values.format == "jsonl":
        for row in measured.rows:
            output.print_json(dataclasses.asdict(row))
        for note in measured.notes:
            log.info("%s", note)
    else:
        print(measured)
    if values.report:
        log.info("The report is %s.", measured.write(values.report))
    return int(bool(measured.errors))
