"""Plays labelled clips to the WebSocket of `afp serve`, as the page would, and scores the final answers in percent.

It searches after every second and takes the first match, so an out-of-catalogue clip has many chances to be accepted.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
from websockets.sync.client import connect

from afp_jax import audio
from benchmarks.common import clips
from benchmarks.common.tables import print_header, print_row
from benchmarks.speed.serving import running

RATE = 16_000


def listen(address: str, path: Path) -> Any:
    """The final answer for a clip that is sent a second at a time."""
    samples = (32767 * audio.read(path, RATE).clip(-1, 1)).round().astype("<i2")
    with connect(f"ws://{address}/listen?rate={RATE}", proxy=None) as connection:
        for start in range(0, len(samples), RATE):
            connection.send((piece := samples[start : start + RATE]).tobytes())
            if len(piece) == RATE and (answer := json.loads(connection.recv()))["final"]:
                return answer
        connection.send("end")
        return json.loads(connection.recv())


def define(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("index", type=Path)
    parser.add_argument("clips", type=Path, help=clips.__doc__)
    parser.add_argument("--conditions", nargs="+", default=["venue-10s", "stranger-venue-10s"])


def run(arguments: argparse.Namespace) -> None:
    print_header("condition", "clips", "accepted", "wrong", "seconds until a right match, median")
    with running(arguments.index) as (_, address):
        for condition in arguments.conditions:
            asked = clips.read(arguments.clips, [condition])
            answers = [(clip, answer) for clip in asked if (answer := listen(address, clip.query))["match"]]
            right = [answer["seconds"] for clip, answer in answers if Path(answer["match"]["track"]).name == clip.track]
            rates = (100 * count / len(asked) for count in (len(right), len(answers) - len(right)))
            print_row(f"`{condition}`", len(asked), *rates, float(np.median(right)) if right else "")
