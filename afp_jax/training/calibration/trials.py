"""Searches for degraded held-out clips in catalogues of many sizes, half of the clips out of catalogue."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import soxr
from ml_collections import ConfigDict

from afp_jax.audio.simulation import acoustics
from afp_jax.matching.calibration import Calibration, Evidence
from afp_jax.matching.key_scores import occur
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request, purpose_for
from afp_jax.matching.search import decode
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprinter import AnyFingerprinter
from afp_jax.methods.fingerprints import Keys
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.files.records import Track
from afp_jax.store.places import first_place
from afp_jax.training.data.corpus import Corpus
from afp_jax.training.data.recordings import FULL_SCALE, Sound

# The share of the clips that go down each path, and their range of signal-to-noise ratios in decibels.
PATHS = {"clean": (0.2, (0, 0)), "noise": (0.15, (-8, 12)), "room": (0.25, (-8, 12)), "speaker": (0.4, (-14, 8))}


@dataclasses.dataclass(frozen=True)
class ClipMix:
    """The clips that a confidence is fitted to. It is truest for clips like them.

    Attributes:
      seconds: Each clip draws one of these lengths.
      partial_share: This share of the longer clips hold the track only in part.
      no_music_share: This share of the out-of-catalogue clips are noise alone.
      phone_share: This share of the clips from a small loudspeaker get a phone's processing.
      spoken_share: This share of the clips are speech, where there is any.
      off_speed: The greatest change of speed, for a method that is meant for such clips.
    """

    seconds: tuple[float, ...] = (1, 1, 1.5, 2, 2, 3, 5, 7, 10, 15)
    partial_share: float = 0.2
    no_music_share: float = 0.1
    phone_share: float = 0.3
    spoken_share: float = 0.12
    off_speed: float = 0.1


CLIPS = ClipMix()


@dataclasses.dataclass(frozen=True)
class CatalogueMix:
    """The catalogues that those clips are searched in.

    Attributes:
      clips: The clips for each catalogue. Fewer give more sizes of catalogue, and take longer.
      spoken_seconds: Speech is cut into tracks of at most this length, so that an unknown clip can have a known voice.
      spare_seconds: A track must be this much longer than the shortest clip.
      min_target_hours: Clips come from this much held-out audio if there is so much, however small the catalogues are.
      min_tracks: With fewer held-out tracks, synthetic tunes join them.
      related_seconds: Two tracks are mixes of one piece if they are alike this far on either side of a clip.
      related_share: To be alike, they need this share of the same audio's similarity.
      copied_share: This share of the catalogues are enlarged with copies of trained tracks, if there are any.
      copy_speed_step: The copies lie this factor apart in speed, which is off the grid of semitones.
    """

    clips: int = 40
    spoken_seconds: int = 60
    spare_seconds: int = 2
    min_target_hours: float = 4.0
    min_tracks: int = 8
    related_seconds: int = 6
    related_share: float = 0.85
    copied_share: float = 0.25
    copy_speed_step: float = 1.04


CATALOGUES = CatalogueMix()


class Trial(NamedTuple):
    """The first candidate of one search, and whether it was right."""

    evidence: Evidence
    known: bool  # Whether the clip's track was in the catalogue.
    right: bool
    early_seconds: float  # How much too early the offset was.


def run_trials(
    fingerprinter: AnyFingerprinter, trained: Corpus, held_out: Corpus, config: ConfigDict, seed: int
) -> Iterator[Trial]:
    """Clips come from held-out audio only. Trained tracks serve to make a catalogue large."""
    rng, rate = np.random.default_rng(seed), fingerprinter.rate
    layout = Layout.of(fingerprinter)
    lengths = [round(seconds * rate) for seconds in CLIPS.seconds if seconds * rate >= fingerprinter.shortest_samples]
    lengths = lengths or [fingerprinter.shortest_samples]
    lookup = "exact" if layout.dim and not layout.bits else None  # A forest for each catalogue would take longer.

    def usable(tracks: Iterable[Sound], hours: float) -> Iterator[tuple[Sound, Rows]]:
        left = hours * 3600 * rate
        for track in (track for track in tracks if len(track) >= lengths[0] + CATALOGUES.spare_seconds * rate):
            if left <= 0:
                return
            left -= len(track)
            if (rows := layout.encode(fingerprinter.stream([track[:] / FULL_SCALE], "a track"))).size:
                yield track, rows

    sources = held_out.tracks if len(held_out.tracks) >= CATALOGUES.min_tracks else held_out.music.sounds
    targets = list(usable(sources, max(config.catalogue_hours, CATALOGUES.min_target_hours)))
    if len(targets) < 2:
        return
    spoken = list(usable(_pieces(held_out.spoken, CATALOGUES.spoken_seconds * rate), 1.0))
    chances = np.array(
        [(1 - CLIPS.spoken_share) / len(targets) for _ in targets] + [CLIPS.spoken_share / len(spoken) for _ in spoken]
    )
    targets += spoken
    distractors = [rows for _, rows in usable(trained.tracks, config.catalogue_hours)]
    copies = [rows for _, rows in usable(_copies(trained.tracks), config.copied_hours)]

    for _ in range(math.ceil(config.clips / CATALOGUES.clips)):
        # The root favours large catalogues, which most users have, and leaves some of one or two tracks.
        size = int((len(targets) // 2 + len(distractors) + 1) ** math.sqrt(rng.random()))
        if is_enlarged := copies and rng.random() < CATALOGUES.copied_share:
            size = len(targets) // 2 + len(distractors)
        known, unknown = np.split(rng.permutation(len(targets)), [min(size, len(targets) // 2)])
        parts = [targets[number][1] for number in known]
        parts += [distractors[number] for number in rng.permutation(len(distractors))[: size - len(known)]]
        parts += copies[: round(len(copies) * 0.1 ** rng.random() ** 2)] if is_enlarged else []
        ends = [(int(part.hops[-1]) + 1) * fingerprinter.hop_seconds + fingerprinter.reach_seconds for part in parts]
        listed = [(Track("", seconds), part.size) for seconds, part in zip(ends, parts, strict=True)]
        catalogue = Catalogue(layout, listed, [Rows.join(parts)])
        search = Searcher(catalogue, fingerprinter, Calibration.blank())
        for is_known in (True, False) * (CATALOGUES.clips // 2):
            pool = known if is_known else unknown
            position = rng.choice(len(pool), p=chances[pool] / chances[pool].sum())
            track, rows = targets[pool[position]]
            is_off_speed = config.off_speed_share and rng.random() < config.off_speed_share
            start, clip, has_noise = _clip(rng, track, rng.choice(lengths), None if is_off_speed else held_out, rate)
            if is_off_speed:
                clip = soxr.resample(clip, rate * rng.uniform(1 - CLIPS.off_speed, 1 + CLIPS.off_speed), rate)
                clip = np.pad(clip, (0, max(0, lengths[0] - len(clip))), mode="edge")
            if not is_known and rng.random() < CLIPS.no_music_share:
                clip, has_noise = _noise(rng, len(clip), held_out), True
            query = Query.of_chunks(fingerprinter, [clip], "a clip", purpose_for(layout), keep_samples=False)
            paths = decode(search, query, Request(lookup, top=1)).paths(search.settings.lag_seconds)
            for path in sorted(paths, key=lambda path: -path.log_odds)[:1]:
                offset_hops = path.line().offset / fingerprinter.hop_seconds
                right = bool(is_known and path.track == position)
                is_voice = path.track < len(known) and known[path.track] >= len(targets) - len(spoken)
                if is_voice and has_noise and not right:
                    continue  # Noises are made of the same speech, so the clip may well hold this track.
                start_hops = start / rate / fingerprinter.hop_seconds
                reach = CATALOGUES.related_seconds / fingerprinter.hop_seconds
                first, end = np.searchsorted(rows.hops, [start_hops - reach, start_hops + reach])
                shift = first_place(path.track) + round(offset_hops - start_hops)
                # Another mix of the clip's piece is neither right nor wrong.
                if right or not _is_related(search, rows.cut(first, end - first), shift):
                    early_seconds = (start_hops - offset_hops) * fingerprinter.hop_seconds
                    yield Trial(path.evidence, is_known, right, early_seconds)


def _copies(tracks: Sequence[Sound]) -> Iterator[Sound]:
    """Plays the tracks forwards and backwards, up to an octave off their speed. To a fingerprint that is new music."""
    steps = range(2, round(math.log(2, CATALOGUES.copy_speed_step)))
    for step, sign, direction, track in itertools.product(steps, (1, -1), (1, -1), tracks):
        yield soxr.resample(track[:][::direction], CATALOGUES.copy_speed_step ** (sign * step), 1)


def _pieces(sounds: Sequence[Sound], length: int) -> list[Sound]:
    """Cuts each sound into two or more."""
    return [piece for sound in sounds for piece in np.array_split(sound[:], max(2, -(-len(sound) // length)))]


def _is_related(search: Searcher, rows: Rows, shift: int) -> bool:
    """Whether the catalogue, `shift` places on, is much like `rows`."""
    catalogue, places = search.catalogue, shift + rows.hops.astype(np.int64)
    if catalogue.dim:
        likeness = np.vdot(catalogue.vectors_at(places), catalogue.layout.decode(rows.vectors))
        return bool(likeness > CATALOGUES.related_share * search.scale.same_audio * rows.size)
    if not rows.size:
        return False
    there = slice(*np.searchsorted(catalogue.places, [places[0], places[-1] + 1]))
    shared = occur(Keys(places - shift, rows.codes), Keys(catalogue.places[there] - shift, catalogue.codes[there]))
    return bool(shared.mean() > CATALOGUES.related_share * search.scale.same_audio)


def _clip(
    rng: np.random.Generator, track: Sound, length: int, corpus: Corpus | None, rate: int
) -> tuple[int, np.ndarray, bool]:
    """A start, the audio from there, and whether noise was added. With a `corpus` it takes one of the `PATHS`."""
    length = min(length, len(track) - rate)
    start = int(rng.integers(rate, len(track) - length + 1))
    music = track[start - rate : start + length] / FULL_SCALE
    if corpus is None:
        return start, music[rate:], False
    if is_partial := length >= 5 * rate and rng.random() < CLIPS.partial_share:
        heard = int(rng.integers(2 * rate, length - rate))
        absent = slice(rate + heard, None) if rng.random() < 0.5 else slice(-heard)
        filler = _noise(rng, len(music[absent]), corpus)
        music[absent] = filler * music.std() / (filler.std() + 1e-9)
    kind, seed = rng.choice(list(PATHS), p=[share for share, _ in PATHS.values()]), int(rng.integers(1 << 31))
    if kind != "clean":
        responses = [bank.draw(rng)[:] / FULL_SCALE for bank in (corpus.rooms, corpus.mics) if kind != "noise"]
        speaker = acoustics.speaker(seed) if kind == "speaker" else None
        phone = acoustics.phone(seed) if speaker and rng.random() < CLIPS.phone_share else None
        noise, snr_db = _noise(rng, len(music), corpus), rng.uniform(*PATHS[kind][1])
        music = acoustics.record(rng, music, noise, snr_db, *responses, speaker=speaker, phone=phone, rate=rate)
    return start, music[rate:], is_partial or kind != "clean"


def _noise(rng: np.random.Generator, length: int, corpus: Corpus) -> np.ndarray:
    return acoustics.looped(rng, corpus.noise.draw(rng)[:], length) / FULL_SCALE
