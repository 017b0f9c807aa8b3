"""Prints how many pairs a second one core of a host reads and crops, from a folder or from a prepared data set."""

import argparse
import os
import resource
import time

from afp_jax.training import config as configs
from afp_jax.training import corpus, tracing

CROPS = 2000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("music", "noise", "rooms", "mics"):
        parser.add_argument(f"--{name}", required=name == "music")
    parser.add_argument("--config", default="balanced-hash")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    config = configs.load(arguments.config, {})
    method, batcher = tracing.build(config)
    folders = corpus.Folders(arguments.music, arguments.noise, arguments.rooms, arguments.mics)
    trained, _ = corpus.load(folders, config.data, method.rate, print)
    start = time.perf_counter()
    for step in range(CROPS // 100):
        batcher.crop(trained, (config.seed, step), range(100))
    rate, peak = CROPS / (time.perf_counter() - start), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{rate:,.0f} crops and {rate * config.data.segments:,.0f} pairs a second; peak memory {peak:,.0f} MB")


if __name__ == "__main__":
    main()
