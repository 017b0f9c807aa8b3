"""Runs the real audfprint on a trial's catalogue and clips, with four shifts and its least threshold."""

import re
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import soundfile

from afp_jax import AfpError
from afp_jax.evaluation.clips import Clip
from afp_jax.evaluation.scene import RATE
from benchmarks.papers.claims import Outcomes
from benchmarks.papers.study import Study


def outcomes(study: Study, tracks: Sequence[Path], condition: str, cut: Callable[[], Sequence[Clip]]) -> Outcomes:
    """Whether audfprint names each clip's track."""
    table = study.folder / "audfprint.pklz"

    def run(*arguments: object) -> str:
        command = [study.flags.audfprint, *map(str, arguments)]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, errors="surrogateescape")

    def match() -> Outcomes:
        clips = cut()
        with tempfile.TemporaryDirectory(dir=study.folder) as scratch:
            if not table.exists():
                run("--dbase", new := Path(scratch, table.name), "--maxtimebits", 16, "new", *tracks)
                new.rename(table)
            paths = [Path(scratch, f"{number}.wav") for number in range(len(clips))]
            for path, clip in zip(paths, clips, strict=True):
                soundfile.write(path, np.asarray(clip.samples, np.float32), RATE)
            said = run("--dbase", table, "--shifts", 4, "--min-count", 2, "--verbose", "match", *paths)
        named = dict(re.findall(r"Matched .*?(\d+)\.wav [\d.]+ sec \d+ raw hashes as (.*) at ", said))
        if not named:
            raise AfpError(f"{study.flags.audfprint}: reports no match at all, so it may not be audfprint2")
        hits = [named.get(str(number)) == clip.track for number, clip in enumerate(clips)]
        return {"track": np.array([clip.track for clip in clips]), "track_hit": np.array(hits, float)}

    return study.kept(f"audfprint.{condition}", match)
