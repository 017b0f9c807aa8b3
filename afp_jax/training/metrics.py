"""`metrics.jsonl`."""

import json
from collections.abc import Mapping
from pathlib import Path

from afp_jax import durable

METRICS_FILE = "metrics.jsonl"


class MetricsLog:
    def __init__(self, workdir: Path, step: int) -> None:
        """Drops the lines after `step`, which a run wrote after its last checkpoint and will write again."""
        self._path = workdir / METRICS_FILE
        lines = self._path.read_bytes().splitlines(keepends=True) if self._path.exists() else []
        durable.write(
            self._path, [line for line in lines if line.endswith(b"}\n") and json.loads(line)["step"] <= step]
        )

    def write(self, step: int, metrics: Mapping[str, float]) -> None:
        with open(self._path, "a") as file:
            print(json.dumps({"step": step, **metrics}), file=file)
