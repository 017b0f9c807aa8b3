"""Usage: afp search --index=DIR [--top=N] [--min_confidence=P] [--warp] [--refine] [--where=FIELD=VALUE]... PATH...

Names the track that each clip comes from and the place in it, or says "no match". A PATH is a clip, a folder
of clips, or `-` for a clip of up to 256 MiB on standard input. The default model needs half a second of sound.

Example:
  afp search --index=music.afp clip.m4a
"""

import collections
import functools
import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from absl import flags

from afp_jax.audio.inputs import files, sources
from afp_jax.cli import common, output
from afp_jax.errors import AudioError
from afp_jax.index import SEARCH_THREADS
from afp_jax.machine import cluster, threads
from afp_jax.matching.request import ALL_ALIGNERS, ALL_LOOKUPS
from afp_jax.results import Result, answer, unanswered
from afp_jax.text import plain

log = logging.getLogger("afp_jax")

PIPE = "-"


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_distributed_flag(values)
    common.define_actor_flags(values)
    flags.DEFINE_integer(
        "top", 5, "The most candidates for a clip. Text lists them if this is set.", 1, flag_values=values
    )
    common.define_confidence_flag(values, "a match")
    common.define_warp_flag(values)
    common.define_stream_flag(values)
    common.define_scope_flags(values)
    flags.DEFINE_bool("refine", False, "Make the offset exact to a millisecond, from the track's file.", values)
    common.define_plot_flag(values, "one clip beside its best candidate")
    lookup_help = "By default hash for vectors with codes, annoy for other vectors, and postings for keys."
    flags.DEFINE_enum("lookup", None, ALL_LOOKUPS, lookup_help, flag_values=values)
    aligner_help = "By default sum for vectors and vote for keys. The others are the papers' rules."
    flags.DEFINE_enum("aligner", None, ALL_ALIGNERS, aligner_help, flag_values=values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    common.need_arguments(paths, "clip")
    index, plot = common.open_catalogue(values), common.plot_path(values)
    options = {name: getattr(values, name) for name in ("top", "min_confidence", "warp", "lookup", "aligner", "stream")}
    options |= {"channel": values.channel, "refine": values.refine, **common.scope_options(values)}
    counts: collections.Counter[str] = collections.Counter()

    def fail(path: Path, error: AudioError) -> None:
        counts["failed"] += 1
        if not cluster.is_first():
            return
        log.error("%s", error)
        if values.format == "jsonl":
            output.print_json({"query": str(path), "match": None, "candidates": [], "error": str(error)})

    if PIPE in paths and (len(paths) > 1 or cluster.has_joined()):
        raise flags.Error("- takes no other clip, and no --distributed")
    piped = functools.cache(lambda: sources.read_whole(common.standard_input(), "standard input"))

    def sound(path: Path) -> Path | sources.NamedBytes:
        return sources.NamedBytes(piped(), "standard input") if PIPE in paths else path

    clips: Iterable[Path] = [Path(PIPE)] if PIPE in paths else files.find_audio(paths, fail)
    if plot and (len(clips := list(clips)) > 1 or cluster.has_joined()):
        raise flags.Error("--plot takes one clip, and no --distributed")
    for path, get_result in _ahead(lambda path: index.search(sound(path), **options), clips):
        try:
            result = get_result()
        except AudioError as error:
            fail(path, error)
            continue
        counts["failed" if result.missing_parts else "answered"] += 1
        if cluster.is_first():
            _print(values, path, result)
        if plot:
            from afp_jax.plots import figures

            figures.save(index.plot(sound(path), result, stream=values.stream, channel=values.channel), plot)
    if not counts:
        log.warning("no audio in %s", ", ".join(paths))
    return int(counts["failed"] > 0)


def _ahead(search: Callable[[Path], Result], clips: Iterable[Path]) -> Iterator[tuple[Path, Callable[[], Result]]]:
    """Each clip in order, with a way to get its result. The processes of a cluster must search in step."""
    clips = iter(clips)
    for path in clips:
        yield path, functools.partial(search, path)  # The first loads and compiles, which others would only repeat.
        if not cluster.has_joined():
            break
    yield from threads.ahead(search, clips, SEARCH_THREADS)


def _print(values: flags.FlagValues, path: Path, result: Result) -> None:
    if values.format == "jsonl":
        output.print_json(answer(str(path), result))
        return
    none = "no match" if values.warp else "no match (--warp tries other speeds and pitches)"
    line = output.describe(result.match, result.seconds) if result.match else none
    if result.missing_parts:
        line = f"{f'{line}, but' if result.match else 'no answer, since'} {plain(unanswered(result.missing_parts))}"
    print(f"{plain(str(path))}: {line}", flush=True)
    for rank, candidate in enumerate(result.candidates, 1):
        if values["top"].present and values.top > bool(result.match):
            print(f"  {rank}. {output.describe(candidate, result.seconds)}")
        elif rank > 1 and candidate.confidence >= values.min_confidence:
            print(f"  also {output.describe(candidate, result.seconds)}")
