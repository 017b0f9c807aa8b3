"""The part of a catalogue that a search is limited to."""

import dataclasses
import os
from collections.abc import Iterable, Mapping
from typing import Self

from afp_jax.errors import OptionError
from afp_jax.index.names import fold
from afp_jax.store.files.records import Track

Where = Mapping[str, object]


@dataclasses.dataclass(frozen=True)
class Scope:
    """A track is within it if it has one of the `values` of each field, and lies `under` the folder.

    >>> Scope.of({"Album": ["one", "two"]}, None).holds(Track("/a.wav", 60, fields={"album": "Two"}))
    True
    """

    values: tuple[tuple[str, frozenset[str]], ...] = ()
    under: str = ""

    @classmethod
    def of(cls, where: Where | None, under: str | os.PathLike[str] | None) -> Self:
        if not isinstance(where, Mapping | None):
            raise OptionError(f"where must be a dict from a field's name to its value, not {where!r}")
        values = []
        for name, given in (where or {}).items():
            several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            values.append((fold(str(name)), frozenset(fold(str(value)) for value in several)))
        folder = "" if under is None else os.path.join(os.path.abspath(os.path.expanduser(under)), "")
        return cls(tuple(values), os.path.normcase(folder))

    def holds(self, track: Track) -> bool:
        named = {"title": track.title, "artist": track.artist, **track.fields} if self.values else {}
        fields = {fold(name): fold(value or "") for name, value in named.items()}
        is_under = os.path.normcase(track.track).startswith(self.under)
        return is_under and all(fields.get(name, "") in values for name, values in self.values)

    def require_tracks(self, count: int) -> None:
        """Refuses a scope that holds none of the catalogue's tracks, which is most likely misspelt."""
        if self != WHOLE and not count:
            raise OptionError(f"no track of the index {self}")

    def __str__(self) -> str:
        conditions = [f"has the {name} {' or '.join(map(repr, sorted(values)))}" for name, values in self.values]
        return " and ".join(conditions + [f"lies under {self.under}"] * bool(self.under))


WHOLE = Scope()


def parse(conditions: Iterable[str]) -> dict[str, list[str]]:
    """Reads conditions as a command line or a URL gives them.

    >>> parse(["album=A=B", "album=C"])
    {'album': ['A=B', 'C']}
    """
    where: dict[str, list[str]] = {}
    for condition in conditions:
        name, has_value, value = condition.partition("=")
        if not (name and has_value):
            raise OptionError(f"where must be FIELD=VALUE, not {condition!r}")
        where.setdefault(fold(name), []).append(value)
    return where
