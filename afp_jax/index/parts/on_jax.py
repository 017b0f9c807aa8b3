"""A catalogue with a part for each process of JAX's distributed runtime. All must make the same searches in step."""

import dataclasses
import io
import pickle
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax

from afp_jax.audio.timing.unwarp import Warp
from afp_jax.errors import AfpError, AudioError, StoreError
from afp_jax.index.parts import folders
from afp_jax.index.parts.api import Parts
from afp_jax.index.parts.part import Part, Proposal, Proposals, Size, Summary
from afp_jax.index.parts.transport import Answer, Question, Transport
from afp_jax.index.searchable import Clip
from afp_jax.index.searcher_cache import Loaded
from afp_jax.machine import cluster
from afp_jax.matching.cohort import Cohort
from afp_jax.matching.query import Query
from afp_jax.matching.request import Request
from afp_jax.methods.fingerprints import Scale
from afp_jax.store.encoding.layout import Rows
from afp_jax.store.files.records import Track
from afp_jax.store.folder import DATABASE_FILE

_VALUES = {
    (kind.__module__, kind.__name__) for kind in (Cohort, Proposal, Proposals, Rows, Scale, Size, Summary, Track, Warp)
}
_ARRAYS = {"dtype", "ndarray", "scalar", "_frombuffer", "_reconstruct"}


class JaxParts(Parts):
    """This process holds one part, which may be on a disk that the others cannot see."""

    def __init__(self, path: Path) -> None:
        if (path / DATABASE_FILE).exists():
            raise StoreError(f"{path}: is one index and not a folder of parts; leave out --distributed")
        if (count := folders.count_in(path)) not in (0, jax.process_count()):
            raise StoreError(f"{path}: was made by {count} processes; use as many, or leave out --distributed")
        super().__init__(path, jax.process_count())
        self.own = [jax.process_index()]

    def _transport(self, parts: Sequence[Part], loaded: Loaded) -> Transport:
        (own,) = self.own
        part = dataclasses.replace(parts[own], loaded=loaded)
        if len(set(_exchange(repr(part.settings)))) > 1:
            raise StoreError(f"{self.path}: its parts have different models or storage")

        def ask(numbers: Iterable[int], question: Question[Answer]) -> dict[int, Answer | AfpError]:
            answers = _exchange(question(part) if own in (asked := list(numbers)) else None)
            return {number: answers[number] for number in asked}

        return ask

    def _hear(self, clip: Clip, request: Request, keep_samples: bool) -> Query:
        """If any process cannot read the clip, all raise its error."""
        fault = ""
        try:
            query = super()._hear(clip, request, keep_samples)
        except AudioError as error:
            fault = str(error)
        if fault := next(filter(None, _exchange(fault)), ""):
            raise AudioError(fault)
        return query


def _exchange(value: object) -> list[Any]:
    return [_Unpickler(io.BytesIO(message)).load() for message in cluster.exchange(pickle.dumps(value))]


class _Unpickler(pickle.Unpickler):
    """The runtime has no authentication, so a message may name only the values that a part gives."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _VALUES or (module.partition(".")[0] == "numpy" and name in _ARRAYS):
            return super().find_class(module, name)
        raise pickle.UnpicklingError(f"a message holds {module}.{name}")
