"""Lays out the songs set as the data sets of `afp benchmark`, for when the published ones are out of reach.

Its queries are made here, so the figures say that a protocol runs, and cannot be set beside a published table.
"""

import argparse
import itertools
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from afp_jax.audio.inputs import decode
from afp_jax.evaluation.clips import conditions, distort
from afp_jax.evaluation.clips.scene import RATE, Scene
from afp_jax.evaluation.journal import Journal
from afp_jax.protocols import nafp, nmfp
from benchmarks.common import clips


def clips_of(tracks: list[Path], name: str, scene: Scene) -> Iterator[tuple[Path, np.ndarray, float, np.ndarray]]:
    """Gives each track that is long enough, with its samples, an offset, and the clip of a condition from there."""
    rng, condition = np.random.default_rng(0), conditions.parse(name)
    for path in tracks:
        samples = decode.read(path, RATE, print)
        if made := distort.make_clip(rng, samples, float(samples.std()), condition, scene):
            yield path, samples, *made


def save(path: Path, samples: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, soxr.resample(samples / max(1, np.abs(samples).max()), RATE, nmfp.RATE), nmfp.RATE)


def write_nafp(folder: Path, catalogue: Path, tracks: list[Path], scene: Scene) -> None:
    """A query is up to 0.2 s off its reference's grid, as in the published set."""
    rng, rows = np.random.default_rng(0), 0
    for path, samples, offset, clip in clips_of(tracks, "venue-30s", scene):
        start = round((offset + rng.uniform(-0.2, 0.2)) * RATE)
        save(folder / nafp.PAIRS / "query" / path.name, clip)
        save(folder / nafp.PAIRS / "db" / path.name, np.pad(samples, (0, RATE))[start : start + len(clip)])
        rows += 59
    shutil.copytree(catalogue / "others", folder / nafp.DISTRACTORS)
    np.save(folder / nafp.TEST_IDS, rng.permutation(rows - max(nafp.LENGTHS))[:2000])


def write_nmfp(folder: Path, catalogue: Path, tracks: list[Path], scene: Scene) -> None:
    queries, lines = folder / "queries" / "clean-time_shifted-degraded", ["query,reference"]
    for path, _, offset, clip in clips_of(tracks, "venue-30s", scene):
        save(query := queries / path.name[:3] / path.name, clip)
        np.save(query.with_suffix(".npy"), np.rint((offset + np.array([0, 30])) * nmfp.RATE).astype(int))
        lines.append(f"{path.name},{path.name}")
    (queries / "ground_truth.csv").write_text("\n".join(lines))
    shutil.copytree(catalogue, folder / "database")


def write_baf(folder: Path, catalogue: Path, tracks: list[Path], scene: Scene) -> None:
    """A query is a minute of talk, whose middle 20 s have a track 10 dB under it."""
    lines, voices = ["query,reference,query_start,query_end,x_tag"], itertools.cycle(scene.voices)
    for number, (path, _, _, clip) in enumerate(clips_of(tracks, "under-speech-20s", scene)):
        talk = np.resize(next(voices), (2, len(clip)))
        before, after = talk * clip.std() / talk.std()
        save(folder / "queries" / (name := f"query_{number:04}.wav"), np.concatenate([before, clip, after]))
        lines.append(f"{name},{path.name},20,40,unanimity")
    shutil.copytree(catalogue, folder / "references")
    (folder / "cross_annotations.csv").write_text("\n".join(lines))


def write_mirex(folder: Path, songs: Path) -> None:
    tracks = {path.name: path for path in sorted((songs / "catalog").rglob("*.wav"))}
    recordings = clips.read(songs / "queries.csv", ["recorded-10s"])
    folder.mkdir()
    (folder / "tracks.txt").write_text("".join(f"{path}\n" for path in tracks.values()))
    (folder / "queries.txt").write_text("".join(f"{clip.query}\n" for clip in recordings))
    (folder / "ground_truth.txt").write_text("".join(f"{clip.query}\t{tracks[clip.track]}\n" for clip in recordings))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("songs", type=Path, help="with queries.csv, catalog/test and catalog/others")
    parser.add_argument("output", type=Path, help="a new folder")
    for name in ("noise", "rooms", "mics"):
        parser.add_argument(f"--{name}", type=Path, help="recordings; without them it is synthetic")
    arguments = parser.parse_args()
    catalogue, scene = arguments.songs / "catalog", Scene(Journal(), arguments.noise, arguments.rooms, arguments.mics)
    arguments.output.mkdir()
    for name, write in {"nafp": write_nafp, "nmfp": write_nmfp, "baf": write_baf}.items():
        write(arguments.output / name, catalogue, sorted((catalogue / "test").iterdir()), scene)
    write_mirex(arguments.output / "mirex", arguments.songs.absolute())


if __name__ == "__main__":
    main()
