"""Prints each stage's share of the processor time that indexing a folder takes, with the default model loaded.

Each stage is timed alone, on one core. What is left of the whole is storing, and the threads' own cost.
"""

import argparse
import hashlib
import os
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

from afp_jax import Index
from afp_jax.audio.inputs import decode, files
from afp_jax.index import ingest
from afp_jax.methods.balanced_hash import BalancedHash
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.methods.saved import SavedModel
from benchmarks.common.tables import print_header, print_row


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("music", type=Path)


def run(arguments: argparse.Namespace) -> None:
    if hasattr(os, "sched_setaffinity"):  # On several cores, the time that threads spin would count as work.
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    paths, saved = list(files.find_audio([arguments.music], print)), SavedModel.find(DEFAULT_METHOD)
    model, method = ingest.load(saved, DEFAULT_METHOD)[0], BalancedHash.from_settings(saved.settings)
    hops, front_end = model.block_sizes[-1], jax.jit(method.front_end)
    block = np.ones(method.segment_samples + (hops - 1) * method.hop_samples, np.float32)
    front_end(block)
    seconds = dict.fromkeys(
        ["checksum of the file", "decoding and resampling", "front end", "encoder and quantizer"], 0.0
    )
    with tempfile.TemporaryDirectory() as scratch:
        Index.create(Path(scratch, "warm")).add(paths[:3])
        for path in paths:
            times = [time.process_time()]
            with open(path, "rb") as file:
                hashlib.file_digest(file, "sha256")
            times.append(time.process_time())
            samples = decode.read(path, model.rate, print)
            times.append(time.process_time())
            for _ in range(round(len(samples) / method.hop_samples / hops)):
                front_end(block).block_until_ready()
            times.append(time.process_time())
            model(samples)
            checksum, decoding, front, whole_model = np.diff([*times, time.process_time()])
            for stage, own in zip(seconds, (checksum, decoding, front, whole_model - front), strict=True):
                seconds[stage] += own
        index, start = Index.create(Path(scratch, "index")), time.process_time()
        index.add(paths)
        whole = time.process_time() - start
    print_header("stage", "processor seconds", "share, %")
    for stage, own in [*seconds.items(), ("the rest", whole - sum(seconds.values()))]:
        print_row(stage, own, f"{100 * own / whole:.0f}")
