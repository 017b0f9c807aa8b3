import io

import numpy as np
import pytest
import soundfile
import soxr

from afp_jax import Index
from tests.audio.formats import sndfile
from tests.sounds import RATE, cut, tune


def spans(index, **options):
    return [
        (one.track, one.other, pytest.approx((one.track_start, one.track_end, one.other_start, one.other_end), abs=1))
        for one in index.duplicates(**options)
    ]


def add(index, **tracks):
    for name, pieces in tracks.items():
        index.add_samples(name, np.concatenate(pieces), rate=RATE)


@pytest.mark.parametrize("storage", ["int8", "compact", "tiny"])
def test_a_re_encode_an_edit_and_the_parts_of_a_medley_are_found_with_their_spans(storage, tmp_path):
    index = Index.create(tmp_path / "index", storage=storage)
    add(index, a=[tune(0)], b=[tune(1)], c=[tune(2)], d=[tune(3)], unrelated=[tune(4)])
    add(
        index,
        encoded=[soundfile.read(io.BytesIO(sndfile(tune(0), RATE, "MP3")))[0][800:]],
        edit=[cut(tune(1), 0, 7), cut(tune(1), 12.55, 7.45)],
        medley=[cut(tune(2), 9.03, 8), cut(tune(5), 0, 6), cut(tune(3), 2.27, 9)],
    )
    assert spans(index) == [
        ("a", "encoded", (0, 20, 0, 20)),
        ("b", "edit", (0, 7, 0, 7)),
        ("b", "edit", (12.55, 20, 7, 14.45)),
        ("c", "medley", (9, 17, 0, 8)),
        ("d", "medley", (2.3, 11.3, 14, 23)),
    ]
    assert spans(index, min_seconds=15) == [("a", "encoded", (0, 20, 0, 20))]


def test_copies_of_a_loop_with_a_silence_share_one_span_a_pair(empty_index):
    loop = [cut(tune(6), 2, 3)] * 5
    track = [*loop, np.zeros(4 * RATE), *loop]
    add(empty_index, a=track, b=track, c=track)
    assert spans(empty_index) == [(*pair, (0, 34, 0, 34)) for pair in ("ab", "ac", "bc")]


def test_a_span_takes_in_the_silence_that_both_tracks_end_with(empty_index):
    track = [np.zeros(3 * RATE), cut(tune(0), 0, 9), np.zeros(4 * RATE)]
    add(empty_index, a=track, b=track)
    assert spans(empty_index) == [("a", "b", (0, 16, 0, 16))]


def test_a_replaced_middle_parts_two_spans(empty_index):
    add(empty_index, a=[tune(0)], b=[cut(tune(0), 0, 7), cut(tune(1), 0, 5), cut(tune(0), 12, 8)])
    assert spans(empty_index) == [("a", "b", (0, 7, 0, 7)), ("a", "b", (12, 20, 12, 20))]


SECONDS = np.arange(15 * RATE) / RATE
STEADY = {
    "tone": np.sin(2 * np.pi * 1000 * SECONDS),
    "broken tone": np.sin(2 * np.pi * 1000 * SECONDS) * (SECONDS % 3 > 0.25),
    "hum": sum(np.sin(2 * np.pi * 50 * harmonic * SECONDS) / harmonic for harmonic in range(1, 9)),
}


@pytest.mark.parametrize("kind", STEADY)
def test_a_steady_signal_in_common_makes_no_duplicates_and_hides_none(empty_index, kind):
    steady = 0.1 * STEADY[kind]
    add(empty_index, a=[steady, cut(tune(0), 0, 8)], b=[steady[333:], cut(tune(1), 0, 8)])
    assert spans(empty_index) == []
    add(empty_index, c=[steady, cut(tune(0), 0, 8)])
    assert spans(empty_index) == [("a", "c", (0, 23, 0, 23))]


def test_distinct_tracks_and_an_empty_index_have_none(shared_index, empty_index):
    assert shared_index.duplicates() == empty_index.duplicates() == []


@pytest.mark.parametrize("options", [{"min_seconds": 0}, {"min_seconds": float("nan")}, {"min_confidence": 2}])
def test_an_option_out_of_range_is_refused(options, shared_index):
    with pytest.raises(ValueError, match=next(iter(options))):
        shared_index.duplicates(**options)


@pytest.mark.parametrize("speed", [0.96, 1.025])
def test_a_copy_at_another_speed_is_found_from_its_originals_file(index, music, speed, caplog):
    index.add_samples("rip", soxr.resample(tune(1), RATE * speed, RATE), rate=RATE)
    index.add_samples("plain", tune(2), rate=RATE)
    rip, plain = index.duplicates(warp=True)
    assert (rip.track, rip.other, rip.speed) == (str(music / "1.wav"), "rip", pytest.approx(speed, abs=0.003))
    assert (rip.track_start, rip.track_end, rip.other_end) == pytest.approx((0, 20, 20 / speed), abs=0.5)
    assert (plain.other, plain.speed) == ("plain", 1)
    assert "so it is not tried at other speeds" in caplog.text
