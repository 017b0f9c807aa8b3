"""Prints how evenly an index's codes fill their buckets, and what the hash table and LSH examine at equal accuracy.

It measures the lookups alone: a clip is right if the nearest vector found for its first segment is in its track.
"""

import argparse
from pathlib import Path

import numpy as np

from afp_jax.audio.inputs import decode
from afp_jax.methods.fingerprinter import VectorFingerprinter, load
from afp_jax.methods.fingerprints import Purpose, join, select
from afp_jax.store.folder import Folder
from afp_jax.store.places import track_of
from afp_jax.store.snapshot import Snapshot
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row
from benchmarks.papers import candidates


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="*", default=["noise0-1s", "noise0-room-1s", "venue-1s"])
    arguments = parser.parse_args()

    folder = Folder(arguments.index)
    catalogue, fingerprint = Snapshot.take(folder).catalogue(), load(folder.model(), arguments.index)
    if not (isinstance(fingerprint, VectorFingerprinter) and catalogue.bits):
        parser.error("the index has no hash codes")
    print(f"{len(catalogue):,} fingerprints; entropy {candidates.entropy_bits(catalogue.codes):.2f} bits")

    labelled = clips.read(arguments.clips, arguments.conditions)
    sounds = (decode.read(clip.query, fingerprint.rate, print) for clip in labelled)
    asked = join([select(fingerprint(sound, purpose=Purpose.CLIP), slice(1)) for sound in sounds])
    names, rows = (
        np.array([Path(one.track).name for one in catalogue.tracks]),
        candidates.nearest_rows(catalogue, asked.vectors),
    )
    is_right = [
        names[track_of(catalogue.places_of(own))] == clip.track for own, clip in zip(rows, labelled, strict=True)
    ]
    coder = candidates.lsh_coder(catalogue.dim)
    table = candidates.look_up(catalogue.codes[None], asked.relaxed_codes[None], rows, is_right)
    lsh = candidates.look_up(candidates.stored_codes(catalogue, coder), coder(asked.vectors), rows, is_right)

    print_header("probes", "the table's top1", "its rows examined", "LSH's top1", "its rows examined")
    for probes in candidates.PROBES:
        figures = [(100 * one[f"hit {probes}"].mean(), round(one[f"examined {probes}"].mean())) for one in (table, lsh)]
        print_row(probes, *figures[0], *figures[1])
    weights = np.ones(len(rows))
    print(f"LSH examines {candidates.at_equal_probes(table, lsh, weights):.2f} times as many rows at equal probes,")
    print(f"and {candidates.at_equal_accuracy(table, lsh, weights):.2f} times as many at equal accuracy.")


if __name__ == "__main__":
    main()
