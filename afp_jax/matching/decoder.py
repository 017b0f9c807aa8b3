"""Decodes a query window by window. Each track that is found gets a chain of alignments, and a path through them."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.matching import candidates, viterbi, warps
from afp_jax.matching.chains import Alignment, Chain
from afp_jax.matching.findings import Finding
from afp_jax.matching.paths import FRAME, Path, drift_seconds, plays
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.matching.scores import Scorer, Scores, log_likelihood_ratio
from afp_jax.matching.searcher import Searcher
from afp_jax.matching.viterbi import NO_TRACK
from afp_jax.matching.warps import Lead
from afp_jax.store.places import first_place, hop_of

Gains = Callable[[np.ndarray], np.ndarray]  # Gives the log-likelihood ratios of frames.


@dataclasses.dataclass
class Window:
    """A part of the query, and the `times` of the frames that it adds to those of the windows before it."""

    query: Query
    times: np.ndarray
    scorers: dict[Warp, Scorer | None] = dataclasses.field(default_factory=dict)


class Decoder:
    """Keeps the frames of the last few windows, and decodes them anew whenever a window or an alignment is added.

    Older frames are final, so time and memory do not grow with the query.

    Args:
      searcher: It has the catalogue and the settings.
      request: How each window is searched.
      frame_hops: The hops from one frame to the next.
      gains: It replaces the log-likelihood ratio of the z-scores.
    """

    def __init__(self, searcher: Searcher, request: Request, frame_hops: int, gains: Gains | None = None) -> None:
        self._searcher, self._settings, self._request, self._gains_of = searcher, searcher.settings, request, gains
        self._model = searcher.fingerprinter
        self.frame_seconds = frame_hops * self._model.hop_seconds
        self._windows: list[Window] = []
        self._chains: dict[int, Chain] = {}
        self._retired: list[tuple[int, Chain]] = []
        self._frames = 0  # This counts the frames since the query began.
        self.examined = 0  # This counts the stored fingerprints that the searches have read.
        self.ranking: list[int] = []  # A paper's aligner gives this order of tracks, if there was only one search.
        # Beside an accepted track, a hopeless one is not worth a chain. Each has its window and its warp here.
        self.runners_up: list[tuple[Finding, Query, Warp]] = []

    def extend(self, query: Query) -> None:
        """Adds the frames with which a window goes beyond the last, and follows the live alignments into them."""
        reach = self._model.reach_seconds
        whole = reach if self._searcher.catalogue.dim else self.frame_seconds  # Keys are made up to the very end.
        end = max(self._frames, int((query.end - whole) / self.frame_seconds + 1e-6) + 1, 1)
        window = Window(query, reach / 2 + self.frame_seconds * np.arange(self._frames, end))
        self._frames = end
        horizon = self._settings.lag_seconds + self._settings.step_seconds + 2 * reach
        while self._windows and self._windows[0].query.end < query.end - horizon:
            self._commit(len(self._windows.pop(0).times))
        self._windows.append(window)
        for track, chain in self._chains.items():
            latest, live = chain.latest, [alignment for alignment in chain.alignments if alignment.is_live]
            scored = dict(zip(live, self._score(window, track, live), strict=True))
            for alignment in chain.alignments:
                frames = scored.get(alignment, _unheard(window.times))
                alignment.frames = np.concatenate([alignment.frames, frames])
                if is_heard := alignment.is_live and self._gains(track, frames).sum() > 0:
                    alignment.offset = frames["position"][-1] - frames["time"][-1] * alignment.warp.tempo
                is_cheap = latest is None or alignment.warp == latest.warp
                alignment.is_live = alignment is latest or (is_heard and is_cheap) or not len(frames)
        self._decode()

    def search(
        self, tried: Iterable[Warp] = (Warp(),), tries: Callable[[Warp], float] = lambda warp: 1
    ) -> Finding | None:
        """Searches the last window at some warps, decodes what it finds, and gives the best finding."""
        window, findings = self._windows[-1], []
        for warp in tried:
            request = self._request._replace(tries=self._request.tries * tries(warp))
            if scorer := self._scorer(window, warp):
                found = self._searcher.find(window.query.fingerprints(warp), scorer, request)
                self.ranking = [one.track for one in found.findings if found.is_ranked and not self.examined]
                self.examined += found.examined
                is_settled = not found.is_ranked and any(
                    one.log_odds >= self._settings.stop_log_odds for one in found.findings
                )
                for rank, finding in enumerate(found.findings):
                    if is_settled and not self._searcher.may_be_right(finding.log_odds):
                        self.runners_up.append((finding, window.query, warp))
                        continue
                    self._add(finding, warp, self._starts(scorer, finding, is_free=not found.is_ranked, rank=rank))
                findings += found.findings[:1]
        if findings:
            self._decode()
        return max(findings, key=lambda finding: finding.log_odds, default=None)

    def search_any_warp(self) -> None:
        """Searches the last window as it is, and then at the warps that fit it best, until a track is accepted."""
        known = self.heard_warps() or [Warp()]
        best = self.search(known, warps.tries)
        if not best or best.log_odds < self._settings.stop_log_odds:
            self._try_warps(self._request, None, known)
            return
        self._try_warps(self._request, [self.lead(best.track)], known)
        if self._unheard_seconds() >= self._settings.step_seconds / 3:  # Another track may be there, at any warp.
            self._try_warps(self._request._replace(without=best.track), None, known)

    def lead(self, track: int) -> Lead:
        """Gives the alignment on which a track was last heard, as a place to look for a better warp from."""
        chain = self._chains[track]
        alignment = chain.latest or chain.alignments[-1]
        return Lead(0.0, alignment.warp, self._start(self._windows[-1], track, alignment))

    def heard_warps(self) -> list[Warp]:
        """Lists the warps of the likely tracks that are heard in the last window."""
        count = max(1, round(self._settings.step_seconds / 2 / self.frame_seconds))
        return list(
            dict.fromkeys(
                chain.latest.warp
                for chain in self._chains.values()
                if chain.latest and chain.finding.log_odds > 0 and (chain.states[-count:] != NO_TRACK).any()
            )
        )

    def is_explained(self) -> bool:
        """Says whether one track has been the same audio as the last few windows, which leaves no room for another."""
        count = round(2.5 * self._settings.step_seconds / self.frame_seconds)
        for chain in self._chains.values():
            if len(states := chain.states[-count:]) == count and (states != NO_TRACK).all():
                frames = chain.decoded()[-count:]
                heard = frames["similarity"][frames["weight"] > 0]
                # A sound that is laid over the track makes it dip, though it may still count as the same audio.
                least = max(self._searcher.scale.same_audio, 0.85 * np.median(heard)) if len(heard) else 1
                if (heard >= least).sum() > 0.95 * len(heard):
                    return True
        return False

    def paths(self, gap_seconds: float) -> list[Path]:
        """Gives every play so far. A track that comes back on its line within `gap_seconds` is still one."""
        paths = []
        for track, chain in [*self._retired, *self._chains.items()]:
            if len(decoded := chain.decoded()):
                for frames in plays(self._searcher, track, decoded, gap_seconds):
                    if frames["weight"].any():
                        paths.append(Path(self._searcher, track, frames, dict(chain.findings)))
        return paths

    def repeats(self, path: Path) -> list[float]:
        """Gives the other places that hold a path's audio nearly as well, as seconds after its own, the best first."""
        chain = self._chains.get(path.track)
        return chain.repeats(path.frames, self._model.reach_seconds / 2)[: candidates.MAX_PLACES - 1] if chain else []

    def followed(self) -> set[int]:
        """Gives the numbers of the tracks that it still has frames of."""
        return {*self._chains, *(track for track, _ in self._retired)}

    def adopt(self, searcher: Searcher) -> None:
        """Goes on in another state of the catalogue. A track that has left it, or has another length, is dropped."""
        numbers = {(track.track, track.seconds): number for number, track in enumerate(searcher.catalogue.tracks)}
        tracks = self._searcher.catalogue.tracks

        def renumbered(chains: Iterable[tuple[int, Chain]]) -> list[tuple[int, Chain]]:
            named = (((tracks[number].track, tracks[number].seconds), chain) for number, chain in chains)
            return [(numbers[name], chain) for name, chain in named if name in numbers]

        self._chains, self._retired = dict(renumbered(self._chains.items())), renumbered(self._retired)
        self._searcher = searcher
        for window in self._windows:
            window.scorers.clear()

    def forget(self, track: int, until: float) -> None:
        """Drops a track's frames up to a time, once they have been reported or explained."""
        self._retired = [(number, chain) for number, chain in self._retired if number != track]
        if chain := self._chains.get(track):
            chain.since = max(chain.since, until)

    def _unheard_seconds(self) -> float:
        """Gives the part of the last window in which no likely track is heard."""
        query = self._windows[-1].query
        count = max(1, int((query.end - query.start - self._model.reach_seconds) / self.frame_seconds))
        heard = [chain.states[-count:] != NO_TRACK for chain in self._chains.values() if chain.finding.log_odds > 0]
        return self.frame_seconds * float(np.sum(~np.any(heard, axis=0)))

    def _try_warps(self, request: Request, leads: list[Lead] | None, known: list[Warp]) -> None:
        for warp in warps.propose(self._searcher, self._windows[-1].query, request, leads):
            found = None if warp in known else self.search([warp], warps.tries)
            if found and found.log_odds >= self._settings.stop_log_odds and found.track != request.without:
                return

    def _starts(self, scorer: Scorer, finding: Finding, is_free: bool, rank: int) -> list[int]:
        """The best track, and any likely one, is tried at every place when it is new."""
        is_worth = is_free and (rank == 0 or self._searcher.may_be_right(finding.log_odds))
        if is_worth and finding.track not in self._chains:
            apart = self._searcher.scale.segment_hops // 2
            return finding.starts + candidates.in_track(self._searcher.catalogue, scorer, finding.track, apart)
        return finding.starts

    def _add(self, finding: Finding, warp: Warp, starts: list[int]) -> None:
        """Adds the alignments that are new to a track's chain, and scores them backwards for as long as they fit."""
        track, hop_seconds = finding.track, self._model.hop_seconds
        chain = self._chains.setdefault(track, Chain())
        # A new warp always fits a little better. It may only compete if that outweighs its lower prior chance.
        enough = self._settings.new_warp
        if chain.findings and warp not in chain.findings and finding.log_odds < min(chain.finding.log_odds, enough):
            return
        chain.findings[warp] = max(chain.findings.get(warp, finding), finding, key=lambda one: one.log_odds)
        known, new = [one.offset for one in chain.alignments if one.is_live and one.warp == warp], []
        for start in starts:
            offset = hop_of(start) * hop_seconds - self._windows[-1].query.start * warp.tempo
            if all(abs(offset - other) > 1.25 * hop_seconds for other in known):
                known.append(offset)
                new.append(Alignment(offset, warp))
        fitting = new
        for window in reversed(self._windows):
            scored = dict(zip(fitting, self._score(window, track, fitting), strict=True))
            for alignment in new:
                alignment.frames = np.concatenate([scored.get(alignment, _unheard(window.times)), alignment.frames])
            if window is not self._windows[-1] and len(window.times):
                fitting = [
                    one for one in fitting if self._gains(track, scored[one]).clip(0).sum() > self._settings.drift
                ]
        chain.alignments += new

    def _score(self, window: Window, track: int, alignments: list[Alignment]) -> np.ndarray:
        """Gives the frames of a window on each alignment. A frame takes the scores of the segment nearest to it."""
        table = np.zeros((len(alignments), len(window.times)), FRAME)
        for warp in dict.fromkeys(alignment.warp for alignment in alignments):
            rows = [row for row, alignment in enumerate(alignments) if alignment.warp == warp]
            frames, offsets = table[rows], np.array([alignments[row].offset for row in rows])
            if scorer := self._scorer(window, warp):
                starts = np.array([self._start(window, track, alignments[row]) for row in rows])
                scores, shifts = scorer.refined(starts)
                shifts = shifts * (self._request.aligner != "sequence")  # That paper's offsets are whole hops.
                offsets = (hop_of(starts) + shifts) * self._model.hop_seconds - window.query.start * warp.tempo
                distances = np.abs(window.times[:, None] - window.query.time_of(scorer.hops, warp))
                nearest, is_near = distances.argmin(axis=1), distances.min(axis=1) < 0.75 * self.frame_seconds
                for name, column in zip(Scores._fields, scores, strict=True):
                    frames[name] = column[:, nearest] * is_near
                # A warp may put several frames on one segment, which is still one observation.
                frames["weight"] /= np.bincount(nearest, is_near).clip(1)[nearest]
            frames["time"], frames["position"] = window.times, offsets[:, None] + warp.tempo * window.times
            frames["tempo"], frames["pitch"] = warp
            table[rows] = frames
        return table

    def _scorer(self, window: Window, warp: Warp) -> Scorer | None:
        if warp not in window.scorers:
            fingerprints = window.query.fingerprints(warp)
            has_both = len(fingerprints.hops) and len(self._searcher.catalogue)
            window.scorers[warp] = self._searcher.scorer(fingerprints, self._request.aligner) if has_both else None
        return window.scorers[warp]

    def _start(self, window: Window, track: int, alignment: Alignment) -> int:
        position = alignment.offset + window.query.start * alignment.warp.tempo
        return first_place(track) + round(position / self._model.hop_seconds)

    def _mean(self, track: int) -> float:
        """Gives the z-score to expect of a track. A clear one is held to a faint one's, so that it can fade."""
        return min(max(self._chains[track].finding.height, 0.1), 2 * self._settings.heard)

    def _gains(self, track: int, frames: np.ndarray) -> np.ndarray:
        if self._gains_of:
            gains = self._gains_of(frames)
        else:
            gains = log_likelihood_ratio(frames["z"], frames["weight"], self._mean(track))
        # In noise, some warp always fits a little better than none. Of equal paths, one that ends with its sound wins.
        gains = gains - 0.03 * np.abs(gains) * ((frames["tempo"] != 1) | (frames["pitch"] != 1)) - 1e-3
        positions, seconds = frames["position"], self._searcher.catalogue.tracks[track].seconds
        return np.where((positions >= 0) & (positions <= seconds), gains, -np.inf)

    def _decode(self) -> None:
        if not self._chains:
            return
        settings, chains = self._settings, self._chains
        size = max(len(chain.alignments) for chain in chains.values())
        shape = len(chains), size, sum(len(window.times) for window in self._windows)
        gains, positions, enter = np.full(shape, -np.inf), np.zeros(shape), []
        for row, (track, chain) in enumerate(chains.items()):
            table = chain.table
            gains[row, : len(table)], positions[row, : len(table)] = self._gains(track, table), table["position"]
            # A track that is wanted however faint it is must be able to enter.
            enter.append(min(settings.enter, chain.finding.evidence.z**2 / 6))
        drifts = np.array([drift_seconds(self._searcher, track) for track in chains])
        costs = viterbi.Costs(np.array(enter), settings.drift, drifts)
        before = np.array([chain.before for chain in chains.values()])
        for chain, states in zip(chains.values(), viterbi.decode(gains, positions, costs, before), strict=True):
            chain.states = states

    def _commit(self, count: int) -> None:
        for track, chain in list(self._chains.items()) if count else []:
            chain.commit(count)
            if not chain.alignments:
                del self._chains[track]
                self._retired += [(track, chain)] * bool(len(chain.past))


def _unheard(times: np.ndarray) -> np.ndarray:
    """Makes frames that no path can take, since they lie before the track."""
    frames = np.zeros(len(times), FRAME)
    frames["time"], frames["position"] = times, -1e9
    return frames
