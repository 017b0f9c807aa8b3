"""The sequence-to-sequence LSTM of Wijesena and others (section 3.2). A one-hot frame is given as its bin's number."""

import functools
from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Int, PRNGKeyArray

State = tuple[Float[Array, "*batch dim"], Float[Array, "*batch dim"]]  # The cell state C and the hidden state H.

SIMILAR_BINS = 3.0  # At first, bins about this close are alike to the network.


def _scan(step: Callable[..., Any], length: int | None = None) -> Callable[..., Any]:
    """Runs a step over the frames. The gradient computes the gates again, which is quicker than storing them."""
    step = nn.remat(step, prevent_cse=False)
    return nn.scan(step, variable_broadcast="params", split_rngs={"params": False}, length=length)


def _smooth_rows(similar_bins: float, key: PRNGKeyArray, shape: tuple[int, int]) -> Array:
    """Rows of unit variance that vary slowly, so that a new network already bears a small change of pitch."""
    bins = np.arange(shape[0])
    blur = np.exp(-(((bins[:, None] - bins) / similar_bins) ** 2)) if similar_bins else np.eye(len(bins))
    return blur / np.linalg.norm(blur, axis=1, keepdims=True) @ jax.random.normal(key, shape, jnp.float32)


def _chrono_bias(key: PRNGKeyArray, shape: tuple[int], dtype: jnp.dtype = jnp.float32) -> Array:
    """Memories of every length (Tallec and Ollivier). Without it, a new LSTM forgets all but its last few frames."""
    longest_memory_frames = 128.0
    forget = jnp.log(jax.random.uniform(key, (shape[0] // 4,), dtype, 2, longest_memory_frames))
    return jnp.concatenate([-forget, forget, jnp.zeros_like(forget), jnp.ones_like(forget)])


class OneHotLstmCell(nn.Module):
    """An LSTM step whose input product is a table lookup. Bin number `bins` stands for no frame."""

    bins: int
    dim: int
    dtype: DTypeLike = jnp.float32  # The matrix products are made in this type.
    similar_bins: float = SIMILAR_BINS

    @nn.compact
    def __call__(
        self, state: State, frame: Int[Array, "*batch"] | Float[Array, "*batch bins"]
    ) -> tuple[State, Float[Array, "*batch dim"]]:
        """Reads a frame's bin or its chance of each bin, and gives the next state and its hidden part."""
        cell, hidden = state
        table = self.param("input", functools.partial(_smooth_rows, self.similar_bins), (self.bins + 1, 4 * self.dim))
        # The default mode's bounds check would double the step's time.
        gates = frame @ table[:-1] if frame.ndim == hidden.ndim else jnp.take(table, frame, axis=0, mode="clip")
        gates += nn.Dense(4 * self.dim, bias_init=_chrono_bias, dtype=self.dtype, name="recurrent")(hidden)
        admit, keep, candidate, show = jnp.split(gates, 4, axis=-1)
        cell = nn.sigmoid(keep) * cell + nn.sigmoid(admit) * jnp.tanh(candidate)
        hidden = nn.sigmoid(show) * jnp.tanh(cell)
        return (cell, hidden), hidden


class SequenceAutoencoder(nn.Module):
    """Encodes a sequence of pitches as a vector, and decodes it again (section 3.2 of Wijesena and others).

    One LSTM serves as the encoder and as the decoder. A frame is given as the number of its strongest bin.

    Attributes:
      bins: The number of bins that a frame may name.
      dim: The size of the LSTM's state, and so of the fingerprint.
      dtype: The type in which matrices are multiplied.
      similar_bins: Bins about this close start with similar weights. With 0, all bins start independent.
    """

    bins: int
    dim: int
    dtype: DTypeLike = jnp.float32
    similar_bins: float = SIMILAR_BINS

    def setup(self) -> None:
        """Makes the LSTM and the decoder's output layer."""
        self.lstm = OneHotLstmCell(self.bins, self.dim, self.dtype, self.similar_bins)
        self.head = nn.Dense(self.bins)

    def __call__(
        self, frames: Int[Array, "*batch frames"]
    ) -> tuple[Float[Array, "*batch dim"], Float[Array, "*batch frames bins"]]:
        """Encodes and decodes the sequences.

        Args:
          frames: The bin of each frame.

        Returns:
          The fingerprint, which is the encoder's last hidden state, and the logits of the reconstruction.
        """
        state = self.encode(frames)
        return state[1], self.decode(state, frames)

    def encode(self, frames: Int[Array, "*batch frames"]) -> State:
        """Reads the sequences.

        Args:
          frames: The bin of each frame.

        Returns:
          The last cell state and the last hidden state.
        """
        zeros = jnp.zeros((*frames.shape[:-1], self.dim))
        return _scan(OneHotLstmCell.__call__)(self.lstm, (zeros, zeros), jnp.moveaxis(frames, -1, 0))[0]

    def decode(self, state: State, frames: Int[Array, "*batch frames"]) -> Float[Array, "*batch frames bins"]:
        """Predicts each frame from the encoder's state and the true frames before it.

        Args:
          state: The result of `encode`.
          frames: The bin of each frame.

        Returns:
          The logits of each frame's bin.
        """
        previous = jnp.roll(jnp.moveaxis(frames, -1, 0), 1, axis=0).at[0].set(self.bins)
        return jnp.moveaxis(self.head(_scan(OneHotLstmCell.__call__)(self.lstm, state, previous)[1]), 0, -2)

    def generate(self, state: State, frames: int) -> Float[Array, "*batch frames bins"]:
        """Writes a sequence from the encoder's state alone. Each step reads the softmax of the step before.

        Args:
          state: The result of `encode`.
          frames: The number of frames to write.

        Returns:
          The logits of each frame's bin.
        """

        def step(network: "SequenceAutoencoder", state: State, _: None) -> tuple[State, Array]:
            logits = network.head(state[1])
            return network.lstm(state, nn.softmax(logits))[0], logits

        first, _ = self.lstm(state, jnp.full(state[1].shape[:-1], self.bins))
        return jnp.moveaxis(_scan(step, length=frames)(self, first, None)[1], 0, -2)
