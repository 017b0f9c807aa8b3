"""Pipes a recording to `afp monitor` over and over, and prints the command's memory after each hour. For Linux."""

import argparse
import io
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from afp_jax.audio.inputs import decode
from benchmarks.common.process import AFP

RATE = 16_000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("index", type=Path)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--hours", type=int, default=10)
    arguments = parser.parse_args()
    hour = np.resize(decode.read(arguments.recording, RATE, print).clip(-1, 1) * 32_767, 3600 * RATE).astype("<i2")
    soundfile.write(header := io.BytesIO(), hour[:RATE], RATE, "PCM_16", format="WAV")
    command = [*AFP, "monitor", f"--index={arguments.index}", "-"]
    with tempfile.TemporaryFile() as plays:
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=plays, stderr=subprocess.DEVNULL) as process:
            assert process.stdin
            process.stdin.write(header.getvalue())
            for number in range(1, arguments.hours + 1):
                process.stdin.write(hour.data)
                pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
                print(f"hour {number}: {pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f} MB", flush=True)
        plays.seek(0)
        print(f"{len(plays.readlines()):,} plays, exit status {process.returncode}")


if __name__ == "__main__":
    main()
