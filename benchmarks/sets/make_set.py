"""Builds a test set from Debian's game music, or from folders of your own, as 16 kHz mono WAV files.

SET/catalog/train  music to train on, which also fills the catalogue
SET/catalog/test   the tracks that clips are cut from
SET/strangers      every fifth track of the test music, which is in no catalogue
SET/queries        the clips, in a folder for each condition
SET/queries.csv    their tracks and offsets
"""

import argparse
import codecs
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from afp_jax import AfpError, AudioError
from afp_jax.audio.inputs import decode, files
from afp_jax.evaluation.clips import conditions, sources
from afp_jax.evaluation.clips.cutting import Cutter
from afp_jax.evaluation.clips.scene import RATE, Scene
from afp_jax.evaluation.journal import Journal
from afp_jax.evaluation.reporting import tables
from benchmarks.sets import debian

MIN_SECONDS = 25  # Shorter files of a game are jingles and effects.
PARTS = TRAIN, TEST, STRANGERS = "catalog/train", "catalog/test", "strangers"
TEST_SHARES = (TEST, TEST, STRANGERS, TEST, TEST)
LENGTHS = {
    **{"clean": (1, 3), "room": (1,), "noise0": (1, 2, 5), "noise0-room": (1, 2, 3, 5), "venue": (1, 2, 5, 10)},
    **{"speaker": (1, 2, 5, 10), "under-speech": (5,), "mp3": (2,), "speed": (5,), "tempo": (5,), "pitch": (5,)},
    **{"stranger-clean": (2, 10), "stranger-venue": (2, 10), "stranger-speaker": (5,), "stranger-no-music": (5,)},
}
CONDITIONS = [f"{effect}-{seconds}s" for effect, lengths in LENGTHS.items() for seconds in lengths]


def write_tracks(root: Path, albums: Mapping[str, Iterable[Path]], shares: Sequence[str], journal: Journal) -> None:
    """Deals each album's tracks to the folders of `shares` in turn."""
    for album, paths in albums.items():
        for part, (path, samples) in zip(itertools.cycle(shares), _long_tracks(paths, journal)):
            stem = re.sub(r"[\W_]+", "-", f"{album}-{path.stem}".lower()).strip("-")[:60]
            names = (f"{stem}{f'-{copy}' * (copy > 1)}.wav" for copy in itertools.count(1))
            name = next(name for name in names if not any((root / other / name).exists() for other in PARTS))
            soundfile.write(root / part / name, samples / max(1, np.abs(samples).max()), RATE)


def write_clips(root: Path, cutter: Cutter, chosen: Sequence[conditions.Condition], count: int) -> None:
    records: list[dict[str, Any]] = []
    for part, known in ((TEST, True), (STRANGERS, False)):
        tracks = [sources.from_file(path) for path in sorted((root / part).iterdir())]
        for clip in cutter.cut(tracks, [one for one in chosen if one.is_out_of_catalogue != known], count, known):
            path = root / "queries" / clip.condition / f"{clip.query}.wav"
            path.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(path, clip.samples, RATE)
            label = {"track": Path(clip.track).name, "offset": clip.offset, "seconds": clip.seconds}
            records.append({"query": path.name, "condition": clip.condition, **label})
    names = [condition.name for condition in chosen]
    table = tables.as_csv(sorted(records, key=lambda one: names.index(one["condition"])))
    (root / "queries.csv").write_bytes(table.removeprefix(codecs.BOM_UTF8))  # Scripts read this one.


def _long_tracks(paths: Iterable[Path], journal: Journal) -> Iterator[tuple[Path, np.ndarray]]:
    for path in paths:
        try:
            if len(samples := decode.read(path, RATE, journal.error)) >= MIN_SECONDS * RATE:
                yield path, samples
        except AudioError as error:
            journal.error(error)


def build(arguments: argparse.Namespace, journal: Journal) -> None:
    root, chosen = arguments.set, conditions.expand(arguments.conditions)
    cutter = Cutter(Scene(journal, arguments.noise, arguments.rooms, arguments.mics), journal, arguments.seed)
    if any(path.is_file() for part in (*PARTS, "queries") for path in (root / part).rglob("*")):
        raise AfpError(f"{root}: already holds a set, so delete its catalog, strangers and queries, or name another")
    for part in PARTS:
        (root / part).mkdir(parents=True, exist_ok=True)
    for folder, packages, shares in (
        (arguments.music, arguments.test_packages, TEST_SHARES),
        (arguments.train_music, [] if arguments.music else debian.TRAIN_PACKAGES, [TRAIN]),
    ):
        if folder:
            albums = {folder.resolve().name: list(files.find_audio([folder], lambda _, error: journal.error(error)))}
        else:
            albums = {package: debian.music_of(package, root / "packages") for package in packages}
        write_tracks(root, albums, shares, journal)
        if not any((root / STRANGERS).iterdir()):
            raise AfpError(f"{folder or packages[0]}: holds fewer than 3 tracks of {MIN_SECONDS} s or more")
    write_clips(root, cutter, chosen, arguments.clips)
    for part in PARTS:
        lengths = [soundfile.info(path).duration for path in (root / part).iterdir()]
        print(f"{part}: {len(lengths)} tracks, {sum(lengths) / 3600:.2f} h")
    print(*journal.notes, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("set", type=Path, metavar="SET")
    parser.add_argument("--music", type=Path, help="a folder of test music, in place of all the packages")
    parser.add_argument("--train_music", type=Path, help="a folder for catalog/train")
    parser.add_argument("--test_packages", nargs="+", default=debian.TEST_PACKAGES, metavar="PACKAGE")
    for name in ("noise", "rooms", "mics"):
        parser.add_argument(f"--{name}", type=Path, help="a folder of recordings; without it, synthetic ones")
    parser.add_argument("--conditions", nargs="+", default=CONDITIONS, help="as for afp evaluate")
    parser.add_argument("--clips", type=int, default=200, help="for each condition")
    parser.add_argument("--seed", type=int, default=0)
    arguments, journal = parser.parse_args(), Journal()
    if arguments.clips < 1 or arguments.seed < 0:
        parser.error("--clips must be 1 or more, and --seed 0 or more")
    try:
        build(arguments, journal)
    except (AfpError, OSError) as error:
        raise SystemExit(str(error)) from None
    if journal.errors:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
