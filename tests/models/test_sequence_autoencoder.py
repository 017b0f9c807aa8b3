import jax
import numpy as np
import pytest

from afp_jax.models import SequenceAutoencoder

NETWORK = SequenceAutoencoder(bins=5, dim=3)
FRAMES = np.array([[0, 4, 4, 1, 2, 3, 0], [2, 2, 2, 2, 0, 1, 1]])


@pytest.fixture(scope="module")
def variables():
    return jax.device_get(jax.jit(NETWORK.init)(jax.random.key(0), FRAMES))


def test_one_plain_lstm_encodes_and_then_decodes_from_the_previous_frames(variables):
    params = variables["params"]
    assert set(params) == {"lstm", "head"}
    cell = hidden = np.zeros((2, 3))
    hiddens = []
    for frame in [*FRAMES.T, [5, 5], *FRAMES.T[:-1]]:
        recurrent = params["lstm"]["recurrent"]
        gates = np.eye(6)[frame] @ params["lstm"]["input"] + hidden @ recurrent["kernel"]
        i, f, g, o = np.split(gates + recurrent["bias"], 4, axis=1)
        cell = cell / (1 + np.exp(-f)) + np.tanh(g) / (1 + np.exp(-i))
        hiddens.append(hidden := np.tanh(cell) / (1 + np.exp(-o)))
    fingerprint, logits = jax.jit(NETWORK.apply)(variables, FRAMES)
    np.testing.assert_allclose(fingerprint, hiddens[6], atol=1e-5)
    expected = np.stack(hiddens[7:], axis=1) @ params["head"]["kernel"] + params["head"]["bias"]
    np.testing.assert_allclose(logits, expected, atol=1e-5)


def test_a_decoder_that_is_sure_of_each_frame_writes_what_it_would_if_it_were_fed_them(variables):
    params = {**variables["params"], "head": jax.tree.map(lambda one: 1e5 * one, variables["params"]["head"])}
    network = NETWORK.bind({"params": params})
    written = network.generate(state := network.encode(FRAMES), 7)
    np.testing.assert_allclose(written, network.decode(state, written.argmax(axis=-1)), rtol=1e-3, atol=1)
