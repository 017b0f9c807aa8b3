"""Prints Table 1 of Fujita and Komatsu: the top-1 hit rate of each bundling, from an index that has none.

A hit is the exact segment: the right track, and the offset rounded to the same hop as the true one. The index's
vectors are bundled in memory by the code that stores them, and every one is compared.
"""

import argparse
import dataclasses
import itertools
from pathlib import Path

import numpy as np

from afp_jax.audio.inputs import decode
from afp_jax.matching.calibration import Calibration
from afp_jax.matching.searcher import Searcher
from afp_jax.methods.fingerprinter import load
from afp_jax.methods.fingerprints import Purpose, Vectors
from afp_jax.store.catalogue import Catalogue
from afp_jax.store.encoding.bundles import BUNDLES
from afp_jax.store.encoding.layout import Layout, Rows
from afp_jax.store.folder import Folder
from afp_jax.store.snapshot import Snapshot
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row


def rebundle(snapshot: Snapshot, layout: Layout) -> Catalogue:
    parts = []
    for record, entry in snapshot.entries():
        if isinstance(entry, Exception):
            raise entry
        vectors = snapshot.layout.decode(entry.rows.vectors)
        parts.append((record.track, layout.encode([Vectors(entry.rows.hops.astype(int), vectors, vectors[:, :0])])))
    return Catalogue(layout, [(track, rows.size) for track, rows in parts], [Rows.join(rows for _, rows in parts)])


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="*", default=["venue-1s", "venue-5s"])
    parser.add_argument("--blocks", nargs="*", type=int, default=[2, 4])


def run(arguments: argparse.Namespace) -> None:
    snapshot = Snapshot.take(Folder(arguments.index))
    if not snapshot.layout.dim or snapshot.layout.bundle:
        arguments.error("the index must hold vectors that are not bundled")
    model = load(snapshot.folder.model(), arguments.index)
    labelled = {
        name: [
            (clip, model(decode.read(clip.query, model.rate, print), purpose=Purpose.CLIP))
            for clip in clips.read(arguments.clips, [name])
        ]
        for name in arguments.conditions
    }

    def hit_rate(search: Searcher, condition: str, aligner: str) -> str:
        hits = [
            Path(search.catalogue.tracks[finding.track].track).name == clip.track
            and round(finding.offset_hops) == round(clip.offset / model.hop_seconds)
            for clip, vectors in labelled[condition]
            for finding in search(vectors, 1, "exact", aligner)
        ]
        return f"{100 * np.sum(hits) / len(labelled[condition]):.1f}"

    print_header("bundle", "M", "vectors", *(f"`{name}`: lossless / Eq. 10" for name in labelled))
    for block, kind in [(1, None), *itertools.product(arguments.blocks, BUNDLES)]:
        catalogue = rebundle(snapshot, dataclasses.replace(snapshot.layout, bits=0, bundle=kind, block=block))
        search = Searcher(catalogue, model, Calibration.blank())
        cells = []
        for name, found in labelled.items():
            has_blocks = kind and len(found[0][1].hops) >= block  # Otherwise the two searches are the same.
            cells.append(" / ".join(hit_rate(search, name, one) for one in ["sum", "blocks"][: 2 if has_blocks else 1]))
        print_row(kind or "none", block, f"{len(catalogue):,}", *cells)
