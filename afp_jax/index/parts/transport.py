"""How a question reaches the parts. This is all that differs between one process, Ray and JAX's runtime."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

from afp_jax.errors import AfpError, ModelError, StoreError
from afp_jax.index.parts.part import Part
from afp_jax.index.searcher_cache import Loaded

Answer = TypeVar("Answer")
Question = Callable[[Part], Answer]


class Transport(Protocol):
    def __call__(self, numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer | AfpError]:
        """Gives the answer of each of these parts, or the reason why it has none."""


class InProcess:
    """Asks the parts one after the other, in this process. They share one loaded model."""

    def __init__(self, parts: Sequence[Part], loaded: Loaded) -> None:
        self._parts = [dataclasses.replace(part, loaded=loaded) for part in parts]

    def __call__(self, numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer | AfpError]:
        answers: dict[int, Answer | AfpError] = {}
        for number in numbers:
            try:
                answers[number] = question(self._parts[number])
            except (StoreError, ModelError) as error:
                answers[number] = error
        return answers
