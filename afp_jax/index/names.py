"""Finds a file or a track from the way that a person, or another machine, names it."""

import collections
import itertools
import operator
import re
import unicodedata
from collections.abc import Iterable
from pathlib import PurePosixPath

from afp_jax.errors import AfpError
from afp_jax.store.files.records import Track


class AmbiguousError(AfpError):
    """A name fits more than one."""


class Names:
    """A name is a path, the end of one, a file's name without its suffix, a title, or "artist - title".

    >>> names = Names([Track("/music/live/One.flac", 60), Track("/music/studio/One.flac", 50, "Uno")])
    >>> names.find("LIVE/one").seconds, names.find("uno").seconds, names.find("two")
    (60, 50, None)
    """

    def __init__(self, tracks: Iterable[Track]) -> None:
        self.tracks = {track.track: track for track in tracks}
        self._by_file, self._by_stem, self._by_tags = (
            collections.defaultdict[str, list[Track]](list) for _ in range(3)
        )
        for track in self.tracks.values():
            file = _parts(track.track)[-1]
            self._by_file[file].append(track)
            self._by_stem[PurePosixPath(file).stem].append(track)
            if track.title:
                self._by_tags[fold(track.title)].append(track)
                self._by_tags[fold(f"{track.artist or ''} - {track.title}")].append(track)

    def find(self, name: str) -> Track | None:
        """An absolute path may have moved, so its folders only choose among files of one name."""
        if name in self.tracks:
            return self.tracks[name]
        *folders, file = _parts(name)
        has_root = bool(re.match(r"[/\\~]|[A-Za-z]:[/\\]", name))
        # The last is for an array, which is added under a name without a suffix.
        named = self._by_file.get(file) or self._by_stem.get(file) or self._by_file.get(PurePosixPath(file).stem, [])
        fits = [
            (shared, PurePosixPath(name).name in track.track, track)
            for track in named
            if (shared := _shared_folders(folders, track)) == len(folders) or has_root
        ] or [(0, False, track) for track in self._by_tags.get(fold(name), [])]
        closest = max((fit[:2] for fit in fits), default=None)
        best = [fit[2] for fit in fits if fit[:2] == closest]
        if len(best) > 1:
            raise AmbiguousError(f"{name!r} may be {best[0].track} or {best[1].track}, so give more of its path")
        return best[0] if best else None


def _shared_folders(folders: list[str], track: Track) -> int:
    """How many agree, from the innermost outwards."""
    agreements = map(operator.eq, reversed(folders), reversed(_parts(track.track)[:-1]))
    return sum(itertools.takewhile(bool, agreements))


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[/\\]", fold(name)) if part not in ("", ".", "..")] or [""]


def fold(text: str) -> str:
    """Without the differences of case, spacing and Unicode form that people do not mean."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("\u2019", "'").split())
