import dataclasses

import jax
import numpy as np
import pytest

from afp_jax.audio.simulation import tunes
from afp_jax.methods.dictionary import Dictionary
from afp_jax.methods.fingerprinter import KeyFingerprinter, load
from afp_jax.methods.fingerprints import Purpose, join
from afp_jax.methods.landmarks import landmark_keys
from afp_jax.methods.saved import SavedModel

MUSIC = tunes.tune(7, 45, 8000)


@pytest.fixture(scope="module")
def landmarks():
    return load(SavedModel.find("landmarks"), "shipped")


def test_a_landmark_is_equation_6_or_7():
    assert landmark_keys(200, -3, 41, bits=20) == 200 * 2**12 + 29 * 2**6 + 41
    assert landmark_keys(200, -3, 41, bits=16) == 50 * 2**10 + 14 * 2**5 + 20


def test_two_beeps_make_the_key_of_their_bins_and_their_gap(landmarks):
    samples = np.zeros(16_000, np.float32)
    for frame, bin_ in [(10, 100), (30, 120)]:
        samples[256 * frame :][:512] = np.hanning(512) * np.sin(2 * np.pi * bin_ * np.arange(512) / 512)
    assert (10, 100 * 2**12 + (20 + 32) * 2**6 + 20) in zip(*landmarks(samples), strict=True)


def test_chunks_give_the_keys_of_one_piece(landmarks):
    chunks = (MUSIC[start : start + 7777] for start in range(0, len(MUSIC), 7777))
    np.testing.assert_array_equal(join(landmarks.stream(chunks, "")), landmarks(MUSIC))


def test_keys_reach_across_the_end_of_a_block_and_up_to_the_end_of_the_sound(landmarks):
    def keys_between(samples, first_hop, low, high):
        return {
            (hop + first_hop, key)
            for hop, key in zip(*landmarks(samples), strict=True)
            if low <= hop + first_hop < high
        }

    assert keys_between(MUSIC, 0, 980, 1024) == keys_between(MUSIC[256 * 900 :], 900, 980, 1024) != set()
    assert landmarks(MUSIC).hops[-1] > len(MUSIC) // 256 - 32


def test_a_clip_cut_between_frames_has_most_of_the_tracks_keys(landmarks):
    stored, clip = landmarks(MUSIC), landmarks(MUSIC[256 * 100 + 140 :][:40_000], purpose=Purpose.CLIP)
    assert np.isin(stored.keys[(stored.hops > 115) & (stored.hops < 190)], clip.keys).mean() > 0.8


def test_ush_keys_are_a_function_of_the_landmarks_and_use_their_bits_evenly(landmarks):
    ush, model = load(SavedModel.find("ush"), "shipped"), SavedModel.find("ush")
    assert model.settings["landmarks"] == SavedModel.find("landmarks").settings
    (hops, plain), table = landmarks(MUSIC), np.asarray(ush._slots[False]._params["keys"])
    assert set(zip(*ush(MUSIC), strict=True)) == set(zip(hops, table[plain], strict=True))
    assert np.abs(np.mean(table[plain, None] >> np.arange(16) & 1, axis=0) - 0.5).max() < 0.3


@pytest.mark.parametrize(("picking", "anchors"), [("frame", range(124)), ("overall", range(62, 124))])
def test_the_overall_rule_picks_only_the_loud_half_and_the_frame_rule_every_frame(picking, anchors):
    method = Dictionary.from_settings(Dictionary.default_config().model.to_dict())
    method = dataclasses.replace(
        method, domain="time", atoms=64, picking=picking, atoms_per_second=30, min_gap_frames=1
    )
    samples = np.random.default_rng(0).standard_normal(126 * 128) * np.repeat([0.01, 1], 63 * 128)
    hops = set(KeyFingerprinter(method, jax.jit(method.init)(jax.random.key(0)))(samples).hops)
    assert hops == set(anchors) if picking == "frame" else len(hops) > 25 and hops < set(anchors)
