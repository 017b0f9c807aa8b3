"""Usage: afp search --index=DIR [--top=N] [--min_confidence=P] [--lookup=hash|lsh|annoy|ivfpq|exact] PATH...

Names the track that each clip comes from and the place in it, or says "no match". A PATH is a clip, or a folder
of clips. The default model needs a second of sound.

Example:
  afp search --index=music.afp clip.m4a
"""

import dataclasses
import logging
from pathlib import Path
from typing import Any

from absl import flags

from afp_jax import cluster
from afp_jax.audio import files
from afp_jax.cli import common, output
from afp_jax.errors import AudioError
from afp_jax.matching.confidence import MIN_CONFIDENCE
from afp_jax.matching.search import ALL_ALIGNERS, ALL_LOOKUPS
from afp_jax.results import Candidate, Result

log = logging.getLogger("afp_jax")


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_distributed_flag(values)
    flags.DEFINE_integer(
        "top", 5, "The most candidates for a clip. Text lists them if this is set.", 1, flag_values=values
    )
    flags.DEFINE_float("min_confidence", MIN_CONFIDENCE, "The least that makes a match.", flag_values=values)
    flags.register_validator("min_confidence", lambda value: 0 <= value <= 1, "must lie between 0 and 1", values)
    lookup_help = "By default hash for vectors with codes, annoy for other vectors, and postings for keys."
    flags.DEFINE_enum("lookup", None, ALL_LOOKUPS, lookup_help, flag_values=values)
    aligner_help = "By default sum for vectors and vote for keys. The others are the papers' rules."
    flags.DEFINE_enum("aligner", None, ALL_ALIGNERS, aligner_help, flag_values=values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    common.need_arguments(paths, "clip")
    index = common.open_index(values)
    options = {name: getattr(values, name) for name in ("top", "min_confidence", "lookup", "aligner")}
    clips = failures = 0

    def fail(path: Path, error: AudioError) -> None:
        nonlocal failures
        failures += 1
        if not cluster.is_first():
            return
        log.error("%s", error)
        if values.format == "jsonl":
            output.print_json({"query": str(path), "match": None, "candidates": [], "error": str(error)})

    for path in files.find_audio(paths, fail):
        clips += 1
        try:
            result = index.search(path, **options)
            if cluster.is_first():
                _print(values, path, result)
        except AudioError as error:
            fail(path, error)
    if not clips and not failures:
        log.warning("no audio in %s", ", ".join(paths))
    return int(failures > 0)


def _print(values: flags.FlagValues, path: Path, result: Result) -> None:
    if values.format == "jsonl":
        candidates = [_fields(candidate) for candidate in result.candidates]
        output.print_json(
            {"query": str(path), "match": candidates[0] if result.match else None, "candidates": candidates}
        )
        return
    print(f"{output.plain(str(path))}: {output.describe(result.match) if result.match else 'no match'}", flush=True)
    for rank, candidate in enumerate(result.candidates, 1):
        if values["top"].present and values.top > bool(result.match):
            print(f"  {rank}. {output.describe(candidate)}")
        elif rank > 1 and candidate.confidence >= values.min_confidence:
            print(f"  also {output.describe(candidate)}")


def _fields(candidate: Candidate) -> dict[str, Any]:
    fields = dataclasses.asdict(candidate).items()
    return {key: round(value, 4) if isinstance(value, float) else value for key, value in fields if value is not None}
