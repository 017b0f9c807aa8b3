"""Clips with their right answers, and the seeded cutting of them."""

import dataclasses
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from afp_jax.errors import AudioError
from afp_jax.evaluation.clips.conditions import Condition
from afp_jax.evaluation.clips.distort import make_clip
from afp_jax.evaluation.clips.scene import Scene
from afp_jax.evaluation.clips.sources import Source
from afp_jax.evaluation.journal import Journal


@dataclasses.dataclass(frozen=True)
class Clip:
    """A clip with its right answer. One that was cut has its samples, and a labelled one has a file."""

    query: Path  # The file; for a clip that was cut, only a name.
    condition: str
    track: str  # It is empty for an out-of-catalogue clip.
    offset: float | None
    seconds: float | None
    samples: np.ndarray | None = dataclasses.field(default=None, compare=False, repr=False)


@dataclasses.dataclass(frozen=True)
class Cutter:
    """A condition's clips depend on the seed, the sources and their count, and not on the other conditions."""

    scene: Scene
    journal: Journal
    seed: int

    def cut(
        self, sources: Sequence[Source], conditions: Sequence[Condition], count: int, known: bool
    ) -> Iterator[Clip]:
        """`count` clips for each condition, spread evenly over the sources, and grouped so that each is read once."""
        order = [sources[n] for n in np.random.default_rng(self.seed).permutation(len(sources))]
        made = dict.fromkeys(conditions, 0)
        # What a source that is short, silent or unreadable leaves undone falls to the others, in a second round.
        while wanted := {condition: done for condition, done in made.items() if done < count}:
            for position, source in enumerate(order):
                shares = {one: -(-(count - made[one]) // (len(order) - position)) for one in wanted}
                numbers = [(one, made[one] + n) for one, share in shares.items() for n in range(share)]
                for condition, clip in self._from_source(source, numbers, known):
                    made[condition] += 1
                    yield clip
            for condition, done in wanted.items():
                if made[condition] == done:
                    what = "track" if known else "out-of-catalogue track"
                    raise AudioError(
                        f"{condition.name}: no {what} has {condition.seconds + 1:g} s of sound to cut from"
                    )

    def _from_source(
        self, source: Source, numbers: Sequence[tuple[Condition, int]], known: bool
    ) -> Iterator[tuple[Condition, Clip]]:
        if not numbers:
            return
        try:
            samples = source.read()
        except AudioError as error:
            self.journal.error(error)
            return
        level, failed = float(samples.std()), set()
        for condition, number in numbers:
            rng = np.random.default_rng([self.seed, zlib.crc32(condition.name.encode()), number, known])
            if condition in failed or not (made := make_clip(rng, samples, level, condition, self.scene)):
                failed.add(condition)
                continue
            name = f"{'stranger-' * (not known and not condition.stranger)}{condition.name}-{number:03}"
            track, offset = (source.name, made[0]) if known else ("", None)
            yield condition, Clip(Path(name), condition.name, track, offset, condition.seconds, made[1])
