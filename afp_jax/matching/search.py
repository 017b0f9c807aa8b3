"""Decodes a whole clip, and names one candidate for each track."""

import itertools

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching import versions
from afp_jax.matching.aligners import Jaccard
from afp_jax.matching.calibration import Evidence, probability
from afp_jax.matching.decoder import Decoder, Gains
from afp_jax.matching.findings import Finding
from afp_jax.matching.paths import Path
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.searcher import Searcher
from afp_jax.results import Candidate, Result


def windows(searcher: Searcher, query: Query, request: Request) -> list[Query]:
    """Cuts a query into the windows that are searched one by one."""
    return query.windows(Jaccard.WINDOW_SECONDS if request.aligner == "jaccard" else searcher.settings.window_seconds)


def decode(
    searcher: Searcher, query: Query, request: Request, warp: bool = False, gains: Gains | None = None
) -> Decoder:
    """Runs a decoder over all windows of a query."""
    cut, stride = windows(searcher, query, request), searcher.scale.clip_stride
    frame_hops = 1 if searcher.catalogue.dim and np.any(query.fingerprints(Warp()).hops % stride) else stride
    decoder = Decoder(searcher, request._replace(tries=request.tries * len(cut)), frame_hops, gains)
    for window in cut:
        decoder.extend(window)
        if not warp:
            decoder.search()
        elif not decoder.is_explained():
            decoder.search_any_warp()
    return decoder


def rank(searcher: Searcher, query: Query, decoder: Decoder) -> list[tuple[Path, Evidence]]:
    """Gives the best path of each track with its final evidence, the best first."""
    best: dict[int, Path] = {}
    for path in sorted(decoder.paths(searcher.settings.lag_seconds), key=lambda path: -path.log_odds):
        best.setdefault(path.track, path)
    likely = [path for path in best.values() if searcher.may_be_right(path.log_odds)]
    groups = [*versions.group(likely, query.start, query.end)]
    groups += [[(path, path.evidence)] for path in best.values() if path not in likely]
    if ranks := {track: rank for rank, track in enumerate(decoder.ranking)}:
        groups.sort(key=lambda group: min(ranks.get(path.track, len(ranks)) for path, _ in group))
        return [member for group in groups for member in group]
    return sorted(itertools.chain(*groups), key=lambda member: -searcher.calibration.log_odds(member[1]))


def search(searcher: Searcher, query: Query, min_confidence: float, warp: bool, request: Request) -> Result:
    """Names the tracks that a clip may come from. The first is the match if its confidence is high enough."""
    decoder, calibration, candidates = decode(searcher, query, request, warp), searcher.calibration, []
    for path, evidence in rank(searcher, query, decoder)[: request.top]:
        track, line = searcher.catalogue.tracks[path.track], path.line()
        offset = line.offset + calibration.lag(path.evidence)
        offsets = tuple(offset + shift for shift in [0.0, *decoder.repeats(path)])
        figures = offset, min(1.0, path.evidence.similarity), float(probability(calibration.log_odds(evidence)))
        ratios, edges = line.warp if warp else Warp(), path.edges(query.start, query.end)
        candidates.append(
            Candidate(track.track, *figures, *ratios, track.title, track.artist, *edges, offsets, dict(track.fields))
        )
    for runner_up in sorted(decoder.runners_up, key=lambda one: -one[0].log_odds):
        candidate = _undecoded(searcher, *runner_up)
        if len(candidates) < request.top and all(one.track != candidate.track for one in candidates):
            candidates.append(candidate)
    candidates[1:] = candidates[1:] if decoder.ranking else sorted(candidates[1:], key=lambda one: -one.confidence)
    is_accepted = candidates and candidates[0].confidence >= min_confidence
    return Result(candidates[0] if is_accepted else None, tuple(candidates), decoder.examined, query.end)


def _undecoded(searcher: Searcher, finding: Finding, window: Query, warp: Warp) -> Candidate:
    """Describes a runner-up by its best alignment alone. It spans all that the window and the track have in common."""
    track, evidence = searcher.catalogue.tracks[finding.track], finding.evidence
    offset = finding.offset_hops * searcher.fingerprinter.hop_seconds - window.start * warp.tempo
    start, end = ((np.array([0, track.seconds]) - offset) / warp.tempo).clip(window.start, window.end).tolist()
    figures = offset, min(1.0, evidence.similarity), float(probability(finding.log_odds)), *warp
    return Candidate(track.track, *figures, track.title, track.artist, start, end, (offset,), dict(track.fields))
