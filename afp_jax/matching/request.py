"""What a search may be asked for, and which of that suits an index."""

import math
from typing import NamedTuple

from afp_jax.errors import OptionError
from afp_jax.lookup.registry import LOOKUPS
from afp_jax.methods.fingerprints import Purpose
from afp_jax.store.encoding.layout import Layout

VECTOR_ALIGNERS = ("sum", "vote", "blocks", "sequence")
KEY_ALIGNERS = ("vote", "jaccard")
ALL_LOOKUPS = (*LOOKUPS, "postings")
ALL_ALIGNERS = tuple(dict.fromkeys(VECTOR_ALIGNERS + KEY_ALIGNERS))


class Request(NamedTuple):
    """How a query is searched for.

    Attributes:
      lookup: A lookup that is named works alone, so that it can be measured. Only `exact` still gets the scan.
      aligner: One of the papers' rules for ranking the tracks, or None for ours.
      top: This many tracks are wanted, however unlikely, beside all that may be right.
      tries: The query is one of this many, which lowers its odds.
      hopeless: A first look with lower log odds is the last.
      without: This track is left out.
    """

    lookup: str | None = None
    aligner: str | None = None
    top: int = 0
    tries: float = 1
    hopeless: float = -math.inf
    without: int = -1


def resolve(layout: Layout, lookup: str | None, aligner: str | None) -> tuple[str, str]:
    """Gives the lookup and the aligner to use on fingerprints of this layout. None asks for the default."""
    lookups: tuple[str, ...] = ("postings",)
    aligners: tuple[str, ...] = KEY_ALIGNERS
    if layout.dim:
        lookups = tuple(name for name in LOOKUPS if layout.bits or name != "hash")
        unsuited = {"blocks": not layout.bundle, "sequence": layout.bits > 0}
        aligners = tuple(name for name in VECTOR_ALIGNERS if not unsuited.get(name))
    for what, name, names in (("lookup", lookup, lookups), ("aligner", aligner, aligners)):
        if name is not None and name not in names:
            raise OptionError(f"{what} must be one of {', '.join(names)} for this index, not {name!r}")
    return lookup or lookups[0], aligner or aligners[0]


def purpose_for(layout: Layout, aligner: str | None = None) -> Purpose:
    """A catalogue that lacks some segments needs all of a query's, and so do the papers' aligners."""
    return Purpose.CLIP if layout.step > 1 or aligner not in (None, "sum") else Purpose.QUICK_CLIP
