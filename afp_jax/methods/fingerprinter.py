"""Runs a model over a sound of any length, in bounded memory and a few compiled shapes."""

import abc
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Generic, NamedTuple

import jax
import numpy as np
import safetensors.numpy
from flax import traverse_util

from afp_jax.audio.silence import has_sound
from afp_jax.audio.timing.unwarp import Warp, unwarp
from afp_jax.errors import ModelError, TooShortError
from afp_jax.machine import hardware
from afp_jax.machine.precision import full_precision
from afp_jax.methods import contract, registry
from afp_jax.methods.base import (
    CLIP_SHIFTS,
    Embedding,
    KeyMethod,
    KeySlots,
    Method,
    Params,
    VectorMethod,
    embed_query,
    scale_of,
)
from afp_jax.methods.devices import DeviceMap, HostMap
from afp_jax.methods.fingerprints import Keys, Kind, Purpose, Scale, Vectors, join
from afp_jax.methods.host_function import HostMethod
from afp_jax.methods.saved import SavedModel


@dataclasses.dataclass(frozen=True)
class Cutting:
    """Says which parts of a sound get fingerprints.

    Attributes:
      cell_seconds: Sound is told from silence in cells of about this length.
      min_sound_share: A segment with less sound than this would match every sound that starts or stops.
      min_key_seconds: A shorter sound has too few keys to be told from chance.
      dense_hops: A clip of no more hops needs every one. A longer clip skips some, which is quicker.
      sampled_at_once: The single segments in one call of the model. More waste more padding.
    """

    cell_seconds: float = 0.1
    min_sound_share: float = 1 / 3
    min_key_seconds: float = 0.5
    dense_hops: int = 16
    sampled_at_once: int = 30


CUTTING = Cutting()


def serialize(params: Params) -> bytes:
    """Writes nested weights as the bytes of a safetensors file."""
    arrays = jax.tree.map(functools.partial(np.asarray, order="C"), params)
    return safetensors.numpy.save(traverse_util.flatten_dict(arrays, sep="/"))


def deserialize(weights: bytes) -> Params:
    return traverse_util.unflatten_dict(safetensors.numpy.load(weights), sep="/")


def load(model: SavedModel, source: object, *, verify: bool = True) -> "AnyFingerprinter":
    """Makes a saved model ready to run. Errors name `source`.

    To `verify` takes a trace of the model, which an index has made when it was created. A user's method is traced
    every time, since its code may have changed.
    """
    registry.require(model.method, source)
    hardware.take_memory_as_needed()
    hardware.start()
    if model.method not in registry.SHIPPED_METHODS:
        with contract.blaming(source, model.method):
            method = contract.instantiate(model.method, model.settings)
            params = deserialize(model.weights)
            contract.check_outputs(method, params, run=verify)
            return build(method, params)
    try:
        method = registry.method_class(model.method).from_settings(model.settings)
        fingerprinter = build(method, deserialize(model.weights))
        if verify:
            fingerprinter.trace()
        return fingerprinter
    except Exception as error:  # Tracing reports a mismatch through any of JAX's, Flax's and NumPy's errors.
        hardware.raise_if_machine_fault(error)
        hardware.require_working_flax()
        raise ModelError(f"{source}: the model's weights do not fit its settings") from error


def build(method: Method, params: Params) -> "AnyFingerprinter":
    """Makes the fingerprinter that suits a method's kind."""
    if isinstance(method, KeyMethod):
        return KeyFingerprinter(method, params)
    assert isinstance(method, VectorMethod)
    return VectorFingerprinter(method, params)


class Block(NamedTuple):
    """Audio to make fingerprints from, at its first `hops` hops."""

    samples: np.ndarray
    first_hop: int
    hops: int


class Fingerprinter(abc.ABC, Generic[Kind]):
    """Cuts a sound into blocks that start at fixed hops, so the size of its chunks changes nothing."""

    # Hops in one call. More sizes waste less padding and cost more compilations.
    block_sizes: ClassVar[tuple[int, ...]]
    scale: Scale | None = None  # A method of keys has none.
    reach_seconds: float  # The sound that a fingerprint tells of, from its hop on.

    def __init__(self, method: Method, shortest_samples: int) -> None:
        self.rate, self.hop_seconds = method.rate, method.hop_samples / method.rate
        self.method, self.shortest_samples = method, shortest_samples
        # A method may have trained the first elements of its vectors to stand for the whole.
        self.prefix_dim: int = getattr(method, "prefix_dim", 0)
        self.is_wide: bool = getattr(method, "is_wide", False)
        self._hop, self._segment = method.hop_samples, method.segment_samples

    @abc.abstractmethod
    def trace(self) -> tuple[int, int]:
        """Gives `dim` and `bits`. It fails if the weights do not fit the settings."""

    @functools.cached_property
    def dim(self) -> int:
        """The number of elements in a vector, or 0 for keys."""
        return self.trace()[0]

    @functools.cached_property
    def bits(self) -> int:
        """The number of bits in a code or a key, or 0 for vectors without codes."""
        return self.trace()[1]

    def __call__(self, samples: np.ndarray, source: object = "the audio", purpose: Purpose = Purpose.TRACK) -> Kind:
        return join(self.stream([samples], source, purpose))

    def unwarped(self, clip: np.ndarray, warp: Warp, purpose: Purpose = Purpose.CLIP) -> Kind:
        """Fingerprints the clip as its track would sound. One that is too short is padded."""
        samples = unwarp(clip, self.rate, warp)
        return self(np.pad(samples, (0, max(0, self.shortest_samples - len(samples)))), purpose=purpose)

    def stream(self, chunks: Iterable[np.ndarray], source: object, purpose: Purpose = Purpose.TRACK) -> Iterator[Kind]:
        """Whole blocks wait until there is one for each device."""
        size, blocks = self.block_sizes[-1], []
        pending, first_hop = np.zeros(0, np.float32), 0
        for chunk in chunks:
            pending = np.concatenate([pending, chunk], dtype=np.float32)
            while len(pending) >= self._span(size):
                blocks.append(Block(pending[: self._span(size)], first_hop, size))
                pending, first_hop = pending[size * self._hop :], first_hop + size
                if len(blocks) == jax.local_device_count():
                    yield from self._run(blocks, purpose)
                    blocks = []
        if first_hop == 0 and len(pending) < self.shortest_samples:
            has, needs = len(pending) / self.rate, self.shortest_samples / self.rate
            raise TooShortError(f"{source}: too short at {has:.2f} s; the model needs {needs:.2f} s")
        yield from self._run(blocks, purpose)
        for block in self._last_blocks(pending, first_hop):
            yield from self._run([block], purpose)

    @abc.abstractmethod
    def _run(self, blocks: Sequence[Block], purpose: Purpose) -> Iterator[Kind]:
        """The fingerprints of each of these blocks, which have one size."""

    @abc.abstractmethod
    def _last_blocks(self, samples: np.ndarray, first_hop: int) -> Iterator[Block]:
        """Cuts what is left after the whole blocks."""

    def _span(self, hops: int) -> int:
        return self._segment + (hops - 1) * self._hop

    def _padded(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Pads samples to a block's size.

        Models ignore gain; scaling keeps the squares of extreme samples within float32.
        """
        padded = np.zeros(self._span(min(size for size in self.block_sizes if size >= count)), np.float32)
        padded[: len(samples)] = samples / max(1e-10, np.abs(samples).max(initial=0))
        return padded

    def _sound_share(self, samples: np.ndarray, window: int) -> np.ndarray:
        """Measures the share of sound in the `window` samples from each hop on, wherever a whole window fits."""
        cell = round(CUTTING.cell_seconds * self.rate)
        sounding = has_sound(samples[: len(samples) // cell * cell].reshape(-1, cell))
        before = np.concatenate([[0], np.cumsum(sounding)])
        starts = np.arange(0, len(samples) - window + 1, self._hop)
        firsts = (starts // cell).clip(max=max(0, len(sounding) - 1))
        ends = (firsts + max(1, window // cell)).clip(max=len(sounding))
        return (before[ends] - before[firsts]) / np.maximum(1, ends - firsts)


def _embed(method: VectorMethod, purpose: Purpose, params: Params, samples: jax.Array) -> Embedding:
    if purpose == Purpose.TRACK:
        return method.embed(params, samples, 1)
    return embed_query(method, params, samples, scale_of(method).clip_stride if purpose == Purpose.QUICK_CLIP else 1)


class VectorFingerprinter(Fingerprinter[Vectors]):
    """Makes a vector for each segment that is not silent."""

    block_sizes = (2, 16, 48, 256)

    def __init__(self, method: VectorMethod, params: Params) -> None:
        # Codecs and recorders shave a little off "one second"; the end of a segment does not miss it.
        super().__init__(method, method.segment_samples - method.rate // 20)
        of_tracks = (HostMap if isinstance(method, HostMethod) else DeviceMap)(_embed, (method, Purpose.TRACK), params)
        self._embed = {purpose: of_tracks.of((method, purpose)) for purpose in Purpose}
        self.scale = scale_of(method)
        self.reach_seconds = self._segment / self.rate

    def sample(self, sounds: Sequence[np.ndarray], count: int) -> tuple[np.ndarray, Vectors]:
        """Fingerprints up to `count` spread-out segments of each sound, and gives the number of each one's sound."""
        picked = []
        for number, sound in enumerate(sounds):
            sound = np.pad(sound, (0, max(0, self._segment - len(sound))))
            hops = np.flatnonzero(self._sound_share(sound, self._segment) >= CUTTING.min_sound_share)
            spread = np.unique(np.linspace(0, len(hops) - 1, min(count, len(hops))).astype(int))
            picked += [(number, hop, sound[hop * self._hop :][: self._segment]) for hop in hops[spread]]
        batches = np.zeros(
            (-(-max(1, len(picked)) // CUTTING.sampled_at_once), CUTTING.sampled_at_once, self._segment), np.float32
        )
        for row, (*_, segment) in zip(batches.reshape(-1, self._segment), picked, strict=False):
            row[:] = segment / max(1e-10, np.abs(segment).max())
        embedded = zip(*self._embed[Purpose.CLIP]([(batch,) for batch in batches]), strict=True)
        vectors, relaxed_codes = (np.concatenate(column)[: len(picked), 0] for column in embedded)
        numbers, hops = np.array([one[:2] for one in picked], int).reshape(-1, 2).T
        return numbers, Vectors(hops, vectors, relaxed_codes)

    def trace(self) -> tuple[int, int]:
        vectors, relaxed_codes = self._embed[Purpose.CLIP].shapes(self._padded(np.zeros(0), self.block_sizes[-1]))
        return vectors.shape[-1], relaxed_codes.shape[-1]

    def _run(self, blocks: Sequence[Block], purpose: Purpose) -> Iterator[Vectors]:
        # For a track, a small shape is not worth compiling.
        least = self.block_sizes[-2] if purpose == Purpose.TRACK else 1
        is_long = any(block.first_hop + block.hops > CUTTING.dense_hops for block in blocks)
        stride = self.scale.clip_stride if self.scale and purpose == Purpose.QUICK_CLIP and is_long else 1
        inputs = [(self._padded(samples[: self._span(hops)], max(hops, least)),) for samples, _, hops in blocks]
        embeddings = self._embed[Purpose.CLIP if purpose == Purpose.QUICK_CLIP and stride == 1 else purpose](inputs)
        for block, (vectors, relaxed_codes) in zip(blocks, embeddings, strict=True):
            rows = np.flatnonzero(self._sound_share(block.samples, self._segment)[::stride] >= CUTTING.min_sound_share)
            if not np.isfinite(vectors[rows]).all():
                raise ModelError(f"{type(self.method).__name__}: gave a vector with NaN or infinite elements")
            yield Vectors(block.first_hop + stride * rows, vectors[rows], relaxed_codes[rows])

    def _last_blocks(self, samples: np.ndarray, first_hop: int) -> Iterator[Block]:
        if first_hop == 0:
            samples = np.pad(samples, (0, max(0, self._segment - len(samples))), mode="edge")
        hops = (len(samples) - self._segment) // self._hop + 1
        # A few small blocks waste less than a large one that is half empty.
        size = self.block_sizes[-2 if hops <= 4 * self.block_sizes[-2] else -1]
        for first in range(0, hops, size):
            count = min(size, hops - first)
            yield Block(samples[first * self._hop :][: self._span(count + 1) - 1], first_hop + first, count)


@functools.partial(jax.jit, static_argnums=0)
@full_precision
def _tables(method: KeyMethod, params: Params) -> Params:
    return method.tables(params)


def _keys(method: KeyMethod, is_clip: bool, tables: Params, samples: jax.Array, audible: jax.Array) -> KeySlots:
    return method.keys(tables, samples, audible, is_clip)


class KeyFingerprinter(Fingerprinter[Keys]):
    """Makes keys. A clip gets them at several shifts, since its frames never line up with its track's."""

    block_sizes = (128, 384, 1024)

    def __init__(self, method: KeyMethod, params: Params) -> None:
        super().__init__(method, round(CUTTING.min_key_seconds * method.rate))
        self.tables = _tables(method, params)
        of_tracks = DeviceMap(_keys, (method, False), self.tables)
        self._slots = {False: of_tracks, True: of_tracks.of((method, True))}
        self._bits, self._window = method.bits, method.window_samples
        self._clip_shifts: int = getattr(method, "clip_shifts", CLIP_SHIFTS)
        self.reach_seconds = CUTTING.min_key_seconds

    def trace(self) -> tuple[int, int]:
        self._slots[False].shapes(*self._inputs(np.zeros(0, np.float32), 1))
        return 0, self._bits

    def _run(self, blocks: Sequence[Block], purpose: Purpose) -> Iterator[Keys]:
        is_clip = purpose != Purpose.TRACK
        shifts = range(0, self._hop, -(-self._hop // self._clip_shifts)) if is_clip else [0]
        inputs = [self._inputs(block.samples[shift:], block.hops) for block in blocks for shift in shifts]
        slots = iter(self._slots[is_clip](inputs))
        for block in blocks:
            timed_keys = []
            for shift, (hops, keys, filled) in zip(shifts, slots, strict=False):
                nearest_hops = hops.astype(np.int64)[:, None] + (2 * shift > self._hop)
                timed_keys.append((nearest_hops << 32 | keys)[filled & (hops < block.hops)[:, None]])
            distinct = np.sort(np.concatenate(timed_keys))
            distinct = distinct[np.diff(distinct, prepend=-1) > 0]
            yield Keys(block.first_hop + (distinct >> 32), distinct & 0xFFFF_FFFF)

    def _last_blocks(self, samples: np.ndarray, first_hop: int) -> Iterator[Block]:
        """Points near the end have a shorter target zone, and still make keys."""
        size, hops = self.block_sizes[-1], len(samples) // self._hop
        for first in range(0, hops, size):
            yield Block(samples[first * self._hop :], first_hop + first, min(size, hops - first))

    def _inputs(self, samples: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        padded, window = self._padded(samples, count), self._window
        audible = self._sound_share(samples, window) > 0
        return padded, np.pad(audible, (0, (len(padded) - window) // self._hop + 1 - len(audible)))


AnyFingerprinter = VectorFingerprinter | KeyFingerprinter
