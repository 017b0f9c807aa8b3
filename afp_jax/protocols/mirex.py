"""MIREX's audio fingerprinting task: a builder and a matcher that take lists of files, scored by top 1."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from afp_jax.errors import BenchmarkError
from afp_jax.index import Index
from afp_jax.protocols import dataset
from afp_jax.protocols.options import Options
from afp_jax.protocols.table import Table
from afp_jax.protocols.workdir import Workdir, digest, stamped

BUILT_FILE = "database.json"


def run(data: Path, workdir: Workdir, options: Options) -> Table:
    *lists, table = dataset.locate(data, "tracks.txt", "queries.txt", "ground_truth.txt")
    tracks, queries = (read_list(path, path.parent) for path in lists)
    truth = {query: track for query, _, track in (line.partition("\t") for line in _lines(table))}
    if unlabelled := [query for query in queries if not truth.get(query)]:
        raise BenchmarkError(f"{table}: has no line with {unlabelled[0]}, a tab and its track")
    dataset.require_named(table, (truth[query] for query in queries), tracks, lists[0])

    build(tracks, workdir, options)
    answers = match(queries, workdir, options)
    workdir.write("results.txt", as_results(answers))
    top1 = 100 * sum(track == truth[query] for query, track in answers.items()) / len(answers)
    return Table(f"MIREX, % ({len(queries):,} queries, {len(tracks):,} tracks)", {"hit rate": {"top 1": top1}})


def read_list(path: Path, base: Path) -> dict[str, Path]:
    """Gives the file that each line names. A relative path starts from `base`."""
    listed = {line: Path(os.path.abspath(base / line)) for line in _lines(path)}
    if not listed:
        raise BenchmarkError(f"{path}: lists no files")
    if missing := [line for line, file in listed.items() if not os.path.isfile(file)]:
        more = f", nor are {len(missing) - 1:,} more" * (len(missing) > 1)
        raise BenchmarkError(f"{path}: lists {missing[0]}, which is not a file{more}")
    return listed


def build(tracks: Mapping[str, Path], workdir: Workdir, options: Options) -> None:
    """Indexes the tracks, and keeps their names as they were listed, since the answers must repeat those."""
    index, _ = workdir.index(options.model, paths := list(tracks.values()))
    names = {str(path): name for name, path in tracks.items()}
    workdir.write(BUILT_FILE, json.dumps({"index": index.path.name, "state": digest(stamped(paths)), "names": names}))


def match(queries: Mapping[str, Path], workdir: Workdir, options: Options) -> dict[str, str]:
    """Names the likeliest track for each query, however unlikely it is. A query with no candidate gets no name."""
    try:
        built = json.loads((workdir.path / BUILT_FILE).read_bytes())
        index, state, names = Index.open(workdir.kept(built["index"])), built["state"], built["names"]
    except (OSError, ValueError, KeyError, TypeError):
        raise BenchmarkError(f"{workdir.path}: holds no finished database; run the builder first") from None

    def search(query: Path) -> str:
        candidates = index.search(query, top=1, warp=bool(options.warp)).candidates
        return str(names.get(candidates[0].track, "")) if candidates else ""

    inputs = index.path.name, state, names, options.warp
    answers = workdir.each(f"searching-{digest(list(queries))[:6]}", list(queries.values()), search, inputs)
    return {query: track or "" for query, track in zip(queries, answers, strict=True)}


def as_results(answers: Mapping[str, str]) -> str:
    return "".join(f"{query}\t{track}\n" for query, track in answers.items())


def _lines(path: Path) -> Sequence[str]:
    return [line for line in dataset.text_of(path).split("\n") if line.strip()]
