"""Turns a stream into plays. It works in steps at fixed samples, so the size of the chunks changes nothing."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from afp_jax.audio.unwarp import Warp
from afp_jax.errors import AudioError
from afp_jax.matching import align
from afp_jax.matching.confidence import probability
from afp_jax.matching.following import HEARD, Following, Line, Trace, Window
from afp_jax.matching.search import Finding, Searcher, resolve
from afp_jax.matching.warp import WarpSearch
from afp_jax.results import Play
from afp_jax.store.places import first_place

STEP_SECONDS, WINDOW_SECONDS = 3.0, 5.4  # A window fills one block of the default model, at any of the speeds.
HISTORY_SECONDS = 14.0  # How far back a new play's start is looked for, and a doubtful find is searched again.
GAP_SECONDS = 4.5  # A play that is not heard for this long has ended. It is written within a step more.
# Radio plays fast to fit more in. These speeds take turns, and a find at one is then tried a little to each side.
FAST_SPEEDS, SPEED_STEP = (1.016, 1.032), 0.008
TRIES = 20  # The windows of a minute: a confidence weighs a minute of the stream like one clip.
DOUBTFUL_LOG_ODDS = -3.0  # From here on a find earns a search of the longer history.
HOPELESS_LOG_ODDS = -5.0  # A first look under this ends a search.
SETTLED_WINDOWS = 2  # A play this old has had its chances of a better line.
CLEAR = 0.7  # A fit that leaves no room for another track.
AS_GOOD, NEARLY_AS_GOOD = 0.95, 0.8  # Of one line's fit to another's.
GLITCH_SECONDS = 1.5  # A smaller jump in a track is lost or stray data, and no new play.


class Monitor:
    def __init__(self, searcher: Searcher, min_confidence: float, warp: bool) -> None:
        self._searcher, self._min_confidence, self._warp = searcher, min_confidence, warp
        self._rate, self._reach = searcher.fingerprinter.rate, searcher.fingerprinter.reach_seconds
        # Naming the lookup spares a sweep of the catalogue for every window without music.
        self._lookup, _ = resolve(searcher.catalogue.layout, None, None)
        self._history, self._now = np.zeros(0, np.float32), 0  # The latest samples, and how many there have been.
        self._playing: list[Following] = []
        self._ended: list[Following] = []
        self._written_until: dict[int, float] = {}  # For each track.

    def __call__(self, chunks: Iterable[np.ndarray], on_step: Callable[[tuple[Play, ...]], object]) -> Iterator[Play]:
        """Each play once it has ended. If the stream fails or is interrupted, the open plays come first."""
        step, held, size = round(STEP_SECONDS * self._rate), [np.zeros(0, np.float32)], 0
        try:
            for chunk in chunks:
                held.append(chunk)
                size += len(chunk)
                while size >= step:
                    samples = np.concatenate(held) if len(held) > 1 else held[0]
                    held, size = [samples[step:]], size - step
                    self._step(samples[:step])
                    yield from self._written()
                    on_step(tuple(one.play(self._searcher) for one in self._playing if self._is_on(one)))
        except (KeyboardInterrupt, AudioError):
            yield from self._finish(np.concatenate(held)[:step])
            raise
        yield from self._finish(np.concatenate(held))

    def _finish(self, samples: np.ndarray) -> Iterator[Play]:
        if len(samples):
            self._step(samples)
        for following in self._playing:
            if following.end >= self._now / self._rate - self._reach:
                following.end = self._now / self._rate
        self._ended, self._playing = self._ended + self._playing, []
        yield from self._written()

    def _written(self) -> Iterator[Play]:
        self._ended.sort(key=lambda one: one.start)
        while self._ended:
            if (following := self._ended.pop(0)).end > following.start:
                self._written_until[following.line.track] = following.end
                yield following.play(self._searcher)

    def _step(self, samples: np.ndarray) -> None:
        self._history = np.concatenate([self._history, samples])[-round(HISTORY_SECONDS * self._rate) :]
        self._now += len(samples)
        if not len(self._searcher.catalogue):
            return
        window, history = self._window(max(WINDOW_SECONDS, self._reach + STEP_SECONDS)), self._window(HISTORY_SECONDS)
        for following in self._playing:
            following.advance(window, self._reach)
        for finding in self._search(window):
            is_open = any(one.line.track == finding.track for one in self._playing)
            if self._is_sure(finding) or (is_open and finding.log_odds >= HOPELESS_LOG_ODDS):
                self._admit(finding, window, history)
            elif finding.log_odds >= DOUBTFUL_LOG_ODDS:
                for second in self._search_at(longer := self._window(align.EXCERPT_SECONDS), finding.warp, top=1):
                    if self._is_sure(second) and second.track == finding.track:
                        self._admit(second, longer, history)
        for following in list(self._playing):
            if window.end - self._reach / 2 - following.end > GAP_SECONDS:
                self._end(following)

    def _search(self, window: Window) -> list[Finding]:
        """Best first. Other speeds are tried only while no play explains the window's end."""
        settled = [one for one in self._playing if one.windows >= SETTLED_WINDOWS and self._is_on(one)]
        if any(one.trace.between(window.start, window.end).fits.min(initial=1) > CLEAR for one in settled):
            return []
        if self._warp and not settled:
            found = WarpSearch(self._searcher, self._lookup)(window.samples, window.fingerprints(Warp()), top=2)
            return [finding._replace(log_odds=finding.log_odds - math.log(TRIES)) for finding in found]
        speed = FAST_SPEEDS[round(window.end / STEP_SECONDS) % len(FAST_SPEEDS)]
        warps = [one.line.warp for one in self._playing if self._is_on(one)] or [Warp(), Warp(speed, speed)]
        top = 2 if self._playing else 1
        found = [finding for warp in dict.fromkeys(warps) for finding in self._search_at(window, warp, top)]
        best_of_track = {finding.track: finding for finding in sorted(found, key=lambda one: one.log_odds)}
        return sorted(best_of_track.values(), key=lambda one: -one.log_odds)

    def _search_at(self, window: Window, warp: Warp, top: int) -> list[Finding]:
        found = self._searcher(window.fingerprints(warp), top, self._lookup, tries=TRIES, hopeless=HOPELESS_LOG_ODDS)
        return [finding._replace(warp=warp) for finding in found]

    def _admit(self, finding: Finding, window: Window, history: Window) -> None:
        """A find is a new play, unless it is another reading of the audio that an open play accounts for."""
        line, trace = window.follow(window.line_of(finding))
        if not len(trace.times):
            return
        _, (first,), (length,) = align.best_runs((trace.fits - max(HEARD, trace.fits.max() / 2))[None])
        since, until = trace.times[first], trace.times[first + length - 1]
        rivals = [one for one in self._playing if self._is_related(one.line, line, since, until)]
        for rival in rivals:
            if window.follow(rival.line)[1].between(since, until).mean >= AS_GOOD * trace.between(since, until).mean:
                rival.log_odds = max(rival.log_odds, finding.log_odds)
                return
        if not rivals and not self._warp:
            line = self._tuned(line._replace(at=since, position=line.position_at(since)), window)
        trace = history.follow(line)[1]
        start = -trace.reversed().heard_until(-until, self._reach)
        start = 0.0 if history.start == 0 and start <= self._reach else start
        start = max(start, self._written_until.get(line.track, 0.0))
        new = Following(line, line, start, trace.heard_until(since, self._reach), finding.log_odds, trace)
        changes = [(old, self._change(old, new, history.follow(old.line)[1])) for old in rivals]
        if not self._is_sure(finding) and all(change is not None for _, change in changes):
            return
        for old, change in changes:
            if change is None:
                new.start, new.log_odds = min(new.start, old.start), max(new.log_odds, old.log_odds)
                new.first_line = old.first_line if _is_glitch(old, new) else new.first_line
                self._playing.remove(old)
            else:
                old.end, new.start = min(old.end, change), max(new.start, change)
                self._end(old)
        self._playing.append(new)

    def _tuned(self, line: Line, window: Window) -> Line:
        """At the best of its own speed and the two beside it."""
        best, trace = window.follow(line)
        if trace.mean > CLEAR and line.warp == Warp():
            return best
        speeds = (round(line.warp.tempo + side * SPEED_STEP, 3) for side in (-1, 1))
        others = [window.follow(line._replace(warp=Warp(speed, speed))) for speed in speeds]
        other, others_trace = max(others, key=lambda one: one[1].mean)
        return other if AS_GOOD * others_trace.mean > trace.mean else best

    def _change(self, old: Following, new: Following, old_trace: Trace) -> float | None:
        """When the music jumped from one line to the other. None if the old was just the wrong one of repeated bars."""
        times, fits = old_trace.between(old.start, new.end)
        if _is_glitch(old, new) or not len(times) or not len(new.trace.times):
            return None
        lead = np.cumsum(fits - np.interp(times, *new.trace))
        change = float(times[lead.argmax()]) if lead.max() > 0 else old.start
        ours, theirs = (trace.between(old.start, min(old.end, change)) for trace in (old_trace, new.trace))
        return None if theirs.mean >= NEARLY_AS_GOOD * ours.mean or change - old.start < self._reach else change

    def _is_related(self, old: Line, new: Line, since: float, until: float) -> bool:
        """Whether the two are of one track, or of tracks that hold much the same audio at these times."""
        if old.track == new.track:
            return True
        hop_seconds, matcher = self._searcher.fingerprinter.hop_seconds, self._searcher.matcher()
        first, last = (round((old.position_at(time) - self._reach / 2) / hop_seconds) for time in (since, until))
        stored = self._searcher.catalogue.fingerprints_of(old.track, range(first, last + 1))
        shift = round((new.position_at(since) - old.position_at(since)) / hop_seconds)
        fits = matcher.follow(stored, first_place(new.track) + shift)[1] if len(stored.hops) else np.zeros(0)
        return bool(len(fits)) and fits.mean() > matcher.same_audio / 2

    def _is_sure(self, finding: Finding) -> bool:
        return bool(probability(finding.log_odds) >= self._min_confidence)

    def _is_on(self, following: Following) -> bool:
        return following.end >= self._now / self._rate - self._reach / 2 - STEP_SECONDS / 2

    def _end(self, following: Following) -> None:
        self._playing.remove(following)
        self._ended.append(following)

    def _window(self, seconds: float) -> Window:
        samples = self._history[-round(seconds * self._rate) :]
        return Window(self._searcher, samples, (self._now - len(samples)) / self._rate)


def _is_glitch(old: Following, new: Following) -> bool:
    jump = abs(old.line.position_at(new.start) - new.line.position_at(new.start))
    return old.line.track == new.line.track and jump < GLITCH_SECONDS
