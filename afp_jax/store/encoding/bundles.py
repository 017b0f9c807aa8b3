"""One stored vector for a block of segments (Fujita and Komatsu). Blocks start at multiples of their size."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from afp_jax.methods.fingerprints import Vectors, join, select

BUNDLES = ("hrr", "sum", "decimate")
BLOCKS = range(2, 17)


@dataclasses.dataclass(frozen=True)
class Bundling:
    """Under "hrr" a segment is bound to its position, under "sum" it is not, and "decimate" keeps position 0 alone."""

    kind: str
    block: int

    def pack(self, pieces: Iterable[Vectors]) -> Iterator[Vectors]:
        """Bundles the consecutive pieces of one track, by Eq. 8. A bundle's hop is its block's first."""
        held: list[Vectors] = []
        for piece in pieces:
            piece = join([*held, piece])
            is_open = piece.hops // self.block == piece.hops.max(initial=0) // self.block
            held = [select(piece, is_open)]
            yield self._pack(select(piece, ~is_open))
        yield from map(self._pack, held)

    def unpack(
        self, bundles: Float[np.ndarray, "rows dim"], positions: Int[np.ndarray, " rows"]
    ) -> Float[np.ndarray, "rows dim"]:
        """What each bundle tells of the vector at its position. Under "hrr", that vector plus crosstalk (Eq. 7)."""
        if self.kind == "hrr":
            return _transform(bundles, positions, _binders(self.block, bundles.shape[-1]).mT) * self.block**0.5
        return bundles * self._is_kept(positions)[:, None]

    def probes(self, clip: Vectors, whole_blocks: bool) -> tuple[Vectors, Int[np.ndarray, " probes"]]:
        """What to look up for a clip, each at the hop where its block would start; and the hop that each stands for.

        That is each segment at each position (Eq. 9), or with `whole_blocks` each run of segments as a bundle (Eq. 10).
        """
        whole_blocks, probes, sources = whole_blocks and self._has_whole_block(clip.hops), [], []
        for phase in range(self.block):
            moved = clip._replace(hops=clip.hops + phase)
            found = self._pack(select(moved, self._in_whole_block(moved.hops))) if whole_blocks else self._bind(moved)
            probes.append(found._replace(hops=found.hops - phase))
            sources.append(probes[-1].hops if whole_blocks else clip.hops[self._is_kept(moved.hops % self.block)])
        return join(probes), np.concatenate(sources)

    def counted(
        self, hops: Int[np.ndarray, "starts segments"], whole_blocks: bool
    ) -> Bool[np.ndarray, "starts segments"]:
        """Which segments of a clip are compared with something, when they lie at these `hops` of a track."""
        counted = self._is_kept(hops % self.block)
        return counted & self._in_whole_block(hops) if whole_blocks and self._has_whole_block(hops[0]) else counted

    def _is_kept(self, positions: np.ndarray) -> np.ndarray:
        return (positions == 0) | (self.kind != "decimate")

    def _has_whole_block(self, hops: np.ndarray) -> bool:
        return any(self._in_whole_block(hops + phase).any() for phase in range(self.block))

    def _in_whole_block(self, hops: np.ndarray) -> np.ndarray:
        blocks = hops // self.block
        return (blocks[..., None] == blocks[..., None, :]).sum(axis=-1) == self.block

    def _bind(self, segments: Vectors) -> Vectors:
        hops, vectors, _ = select(segments, self._is_kept(segments.hops % self.block))
        if self.kind == "hrr":
            vectors = _transform(vectors, hops % self.block, _binders(self.block, vectors.shape[-1]))
        return Vectors(hops // self.block * self.block, vectors, vectors[:, :0])

    def _pack(self, segments: Vectors) -> Vectors:
        hops, vectors, _ = self._bind(segments)
        hops, firsts = np.unique(hops, return_index=True)
        sums = np.add.reduceat(vectors, firsts)
        # A whole block has about unit length either way. A fixed divisor lets `unpack` undo it for a short block too.
        sums /= self.block**0.5 if self.kind == "hrr" else np.linalg.norm(sums, axis=1, keepdims=True) + 1e-12
        return Vectors(hops, sums, sums[:, :0])


@functools.lru_cache(maxsize=4)
def _binders(block: int, dim: int) -> Float[np.ndarray, "block dim dim"]:
    """Binding to each position as a matrix, so that rows of any number need no compiling. Its transpose unbinds."""
    import jax.numpy as jnp  # Listing and checking do not need JAX.

    from afp_jax.models import hrr

    return np.asarray(hrr.bind(jnp.eye(dim), hrr.unitary_positions(block, dim)[:, None]))


def _transform(vectors: np.ndarray, positions: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    transformed = np.empty_like(vectors)
    for position, matrix in enumerate(matrices):
        transformed[positions == position] = vectors[positions == position] @ matrix
    return transformed
