"""What a user may choose about a benchmark."""

import dataclasses
from pathlib import Path

from afp_jax.matching.calibration import MIN_CONFIDENCE
from afp_jax.methods.registry import DEFAULT_METHOD


@dataclasses.dataclass(frozen=True)
class Options:
    """Each is a flag of `afp benchmark`, whose help describes it. None leaves the choice to the protocol."""

    model: str = DEFAULT_METHOD
    warp: bool | None = None
    min_confidence: float = MIN_CONFIDENCE
    search: str | None = None
    lookup: str = "exact"
    lists: int = 256
    probes: int = 40
    test_ids: Path | None = None
