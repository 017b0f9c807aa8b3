"""Times indexing a folder beside decoding it alone, with as many threads and with the model loaded. For MP3 and Ogg."""

import argparse
import tempfile
import time
from concurrent import futures
from pathlib import Path

from afp_jax import Index
from afp_jax.audio.inputs import decode, files
from afp_jax.index import ingest
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import SavedModel
from benchmarks.common.tables import print_header, print_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    folders = parser.parse_args().folders
    rate = SavedModel.find(DEFAULT_METHOD).settings["front_end"]["rate"]

    def count(path: Path) -> int:
        return sum(map(len, decode.stream(path, rate, print)))

    print_header("folder", "hours", "decoding, s", "indexing, s", "ratio")
    for folder in folders:
        paths = list(files.find_audio([folder], print))
        with tempfile.TemporaryDirectory() as scratch, futures.ThreadPoolExecutor(ingest.WORKERS) as pool:
            Index.create(Path(scratch, "warm")).add(paths[:3])
            index, start = Index.create(Path(scratch, "index")), time.perf_counter()
            samples, decoded = sum(pool.map(count, paths)), time.perf_counter()
            index.add(paths)
            decoding, indexing = decoded - start, time.perf_counter() - decoded
        print_row(folder.name, samples / rate / 3600, decoding, indexing, f"{indexing / decoding:.2f}")


if __name__ == "__main__":
    main()
