"""Decodes a stream with a fixed lag. Its steps lie at fixed samples, so the size of the chunks changes nothing."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import AudioError
from afp_jax.matching import versions, warps
from afp_jax.matching.calibration import Evidence, probability
from afp_jax.matching.decoder import Decoder
from afp_jax.matching.paths import Path
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, purpose_for
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprints import Purpose
from afp_jax.results import Gap, Play

# Radio plays fast to fit more in. These speeds take turns while nothing is playing.
FAST = (Warp(1.016, 1.016), Warp(1.032, 1.032))


class Monitor:
    """Follows one stream. It searches a window at each step, and reports each play once its lag has passed.

    Before each search it asks for the `latest` searcher, which must have the same model.
    """

    def __init__(self, latest: Callable[[], Searcher], min_confidence: float, warp: bool) -> None:
        self._latest, searcher = latest, latest()
        self._searcher, self._min_confidence, self._warp = searcher, min_confidence, warp
        self._settings, self._model, layout = searcher.settings, searcher.fingerprinter, searcher.catalogue.layout
        self._purpose = purpose_for(layout)
        # A minute of the stream weighs like one clip. A window that is hopeless at first sight is spared the scan.
        self._request = Request(tries=60 / self._settings.step_seconds, hopeless=self._settings.doubtful)
        is_dense = layout.dim and self._purpose == Purpose.CLIP
        self._decoder = Decoder(searcher, self._request, 1 if is_dense else searcher.scale.clip_stride)
        self._step = round(self._settings.step_seconds * self._model.rate)
        self._window = self._step + round(max(2.0, self._model.reach_seconds) * self._model.rate)
        # These are the samples that are still needed, and the number of all that have come.
        self._samples, self._count = np.zeros(0, np.float32), 0
        self._now = 0  # The decoder has heard this many.
        self._paths: list[Path] = []
        self._is_stepping = False  # An interrupt in a step leaves the decoder unusable, but not the paths from before.

    def __call__(
        self, chunks: Iterable[np.ndarray], on_step: Callable[[tuple[Play, ...]], object]
    ) -> Iterator[Play | Gap]:
        """Gives each play once it has ended. If the stream fails or is interrupted, the open plays come first."""
        try:
            with futures.ThreadPoolExecutor(1) as thread:
                ahead = None
                for chunk in chunks:
                    self._take(chunk)
                    while (now := self._next()) <= self._count:
                        if now % self._step:  # A play is due between two steps, and may still come back.
                            self._advance(self._query(now), searches=False)
                            yield from self._report()
                            continue
                        query = ahead.result() if ahead else self._query(now)
                        has_more = now + self._step <= self._count
                        ahead = thread.submit(_prepared, *self._plan(now + self._step)) if has_more else None
                        self._advance(query)
                        yield from self._report()
                        on_step(self._playing())
        except (KeyboardInterrupt, AudioError):
            yield from self._finish()
            raise
        yield from self._finish()

    def _take(self, chunk: np.ndarray) -> None:
        needed = min(len(self._samples), self._count - self._now + self._window)
        self._samples = np.concatenate([self._samples[len(self._samples) - needed :], chunk], dtype=np.float32)
        self._count += len(chunk)

    def _next(self) -> int:
        """Gives the sample of the next step, or an earlier one at which a play is due."""
        due = [self._due(path) for path in self._paths if self._is_accepted(path.evidence)]
        return min([(self._now // self._step + 1) * self._step, *(one for one in due if one > self._now)])

    def _due(self, path: Path) -> int:
        frame_seconds = self._decoder.frame_seconds
        frames = math.floor((path.edges(0, math.inf, fades=True)[1] + self._settings.lag_seconds) / frame_seconds)
        return round(frames * frame_seconds * self._model.rate)

    def _query(self, end: int) -> Query:
        first, start = self._count - len(self._samples), max(0, end - self._window)
        samples, rate = self._samples[start - first : end - first], self._model.rate
        return Query(self._model, start / rate, end / rate, {}, samples, self._purpose)

    def _plan(self, end: int) -> tuple[Query, list[Warp]]:
        """Gives the window that ends here, and the warps to search it at."""
        return self._query(end), self._decoder.heard_warps() or [Warp(), FAST[end // self._step % len(FAST)]]

    def _advance(self, query: Query, searches: bool = True) -> None:
        decoder, self._now = self._decoder, round(query.end * self._model.rate)
        self._is_stepping = True
        if searches:
            self._adopt(self._latest())
        self._searcher.catalogue.require_readable()
        decoder.extend(query)
        if searches and not decoder.is_explained() and self._prepare(query):
            if self._warp:
                decoder.search_any_warp()
            else:
                playing = {path.track for path in self._paths if self._is_accepted(path.evidence)}
                planned = self._plan(self._now)[1]
                tries = functools.partial(_tries, planned)
                best = decoder.search(dict.fromkeys([*planned, Warp()]), tries)
                if best and best.log_odds > 0 and best.track not in playing:
                    decoder.search(warps.speeds(self._searcher, query, decoder.lead(best.track)), tries)
        self._paths, self._is_stepping = decoder.paths(self._settings.lag_seconds), False

    def _adopt(self, searcher: Searcher) -> None:
        if searcher is not self._searcher:
            self._searcher = searcher
            self._decoder.adopt(searcher)
            self._paths = self._decoder.paths(self._settings.lag_seconds)

    def _prepare(self, query: Query) -> bool:
        """Says whether a window is worth a search. A catalogue in parts fetches its likely tracks here."""
        return True

    def _finish(self) -> Iterator[Play | Gap]:
        if self._count > self._now and not self._is_stepping:
            self._advance(self._query(min(self._count, self._now + self._step)))
        yield from self._report(is_last=True)

    def _report(self, is_last: bool = False) -> Sequence[Play | Gap]:
        """Takes out the plays that are due. Of versions that explain the same sound, only the best is reported."""
        due = [path for path in self._paths if is_last or self._due(path) <= self._now]
        if not due:
            return []
        likely, reported = [path for path in self._paths if self._searcher.may_be_right(path.log_odds)], []
        for (winner, evidence), *losers in versions.group(likely, 0, self._now / self._model.rate):
            if winner in due and self._is_accepted(evidence):
                reported.append(self._play(winner, evidence))
                for loser, _ in losers:
                    self._decoder.forget(loser.track, winner.times[-1])
            for rest in (loser.outside(winner) for loser, _ in losers if loser in due):
                if rest.frames["weight"].any() and self._is_accepted(rest.evidence):
                    reported.append(self._play(rest, rest.evidence))
        for path in due:
            self._decoder.forget(path.track, path.times[-1])
        self._paths = [] if is_last else self._decoder.paths(self._settings.lag_seconds)
        return sorted(reported, key=lambda play: (play.query_start, play.track))

    def _playing(self) -> tuple[Play, ...]:
        now = self._now / self._model.rate
        since = now - (self._model.reach_seconds + self._settings.step_seconds) / 2
        heard = [path for path in self._paths if path.times[-1] >= since and self._is_accepted(path.evidence)]
        return tuple(self._play(*group[0]) for group in versions.group(heard, 0, now))

    def _play(self, path: Path, evidence: Evidence) -> Play:
        track = self._searcher.catalogue.tracks[path.track]
        edges = path.edges(0, self._now / self._model.rate, fades=True)
        positions = path.position_at(np.array(edges)) + self._searcher.calibration.lag(path.evidence)
        (first, last), (tempo, pitch) = positions.clip(0, track.seconds).tolist(), path.line().warp
        figures = first, last, self._confidence(evidence), tempo, pitch if self._warp else tempo
        return Play(track.track, *edges, *figures, track.title, track.artist, fields=dict(track.fields))

    def _confidence(self, evidence: Evidence) -> float:
        return float(probability(self._searcher.calibration.log_odds(evidence)))

    def _is_accepted(self, evidence: Evidence) -> bool:
        return self._confidence(evidence) >= self._min_confidence


def _tries(planned: list[Warp], warp: Warp) -> float:
    """About one play in ten has each of the fast speeds. While one goes on, a second track at its own speed is rare."""
    return 10 if warp != Warp() else 1 if warp in planned else 1000


def _prepared(query: Query, tried: list[Warp]) -> Query:
    """Fingerprints a window, so that a second thread can do it while the one before is searched."""
    for warp in tried:
        query.fingerprints(warp)
    return query
