import io
import os

import av
import numpy as np
import pytest
import soxr

from afp_jax import AudioError
from afp_jax.audio.inputs import live
from tests.audio.formats import locate, sndfile
from tests.sounds import RATE, tune

FORMATS = {
    "wav": "pcm_s16le",
    "mp3": "libmp3lame",
    "adts": "aac",
    "ogg": "libopus",
    "flac": "flac",
    "mpegts": "mp2",
    "matroska": "flac",
}


class Pipe:
    """Cannot be rewound, so a header cannot state the length."""

    def __init__(self):
        self.data = bytearray()

    def write(self, data):
        self.data += data
        return len(data)


def streamed(kind, samples):
    pipe = Pipe()
    with av.open(pipe, "w", kind) as container:
        stream = container.add_stream(FORMATS[kind], RATE, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), "flt", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*stream.encode(frame), *stream.encode()])
    return bytes(pipe.data)


def read(data):
    warnings = []
    return np.concatenate(list(live.stream(io.BytesIO(data), "radio", RATE, warnings.append))), warnings


def likeness(samples, part):
    """The best correlation of `part` with any stretch of `samples`."""
    size = len(samples) + len(part)
    at = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(part, size).conj()).argmax()
    return np.corrcoef(samples[at : at + len(part)], part)[0, 1]


@pytest.mark.parametrize("kind", FORMATS)
def test_a_streamable_format_is_decoded_whole_and_goes_on_after_damage(kind):
    data, late = streamed(kind, tune(0)), tune(0)[17 * RATE : 19 * RATE]
    samples, warnings = read(data)
    assert (len(samples) / RATE, warnings) == (pytest.approx(20, abs=0.2), [])
    assert likeness(samples, late) > 0.9
    third = len(data) // 6 * 2
    samples, _ = read(data[:third] + np.random.default_rng(0).bytes(6000) + data[third + 2000 :])
    assert likeness(samples.clip(-1, 1), late) > 0.9


@pytest.mark.parametrize("codecs", [("VORBIS",) * 3, ("OPUS",) * 3, ("OPUS", "VORBIS", "OPUS")], ids="-".join)
def test_a_chained_ogg_stream_is_followed_through_changes_of_rate_channels_and_codec(codecs):
    songs = [tune(number)[: 4 * RATE] for number in range(3)]
    links = [
        sndfile(np.stack([soxr.resample(song, RATE, rate)] * channels, axis=1), rate, "OGG", codec)
        for song, codec, rate, channels in zip(songs, codecs, (48_000, 24_000, 48_000), (2, 2, 1), strict=True)
    ]
    samples, warnings = read(b"".join(links))
    assert (len(samples) / RATE, warnings) == (pytest.approx(12, abs=0.05), [])
    late_seconds, correlation = locate(samples, np.concatenate(songs), RATE, 10)
    assert (late_seconds, correlation > 0.9) == (pytest.approx(0, abs=0.03), True)


def test_sound_comes_through_while_the_pipe_is_still_open():
    reading, writing = os.pipe()
    with open(reading, "rb", buffering=0) as source, open(writing, "wb", buffering=0) as sink:
        sink.write(streamed("mp3", tune(0)[: 6 * RATE]))
        chunks, heard = live.stream(source, "radio", RATE, print), 0
        while heard < 5 * RATE:
            heard += len(next(chunks))
        sink.close()
        assert heard + sum(map(len, chunks)) == pytest.approx(6 * RATE, rel=0.05)


@pytest.mark.parametrize(("data", "cause"), [(b"", "is empty"), (b"#EXTM3U\nsong.mp3\n" * 99, "is not audio")])
def test_what_is_not_audio_is_named(data, cause):
    with pytest.raises(AudioError, match=f"^radio: {cause}"):
        read(data)


def test_a_stream_keeps_one_converter_since_each_holds_memory_until_it_is_collected(monkeypatch):
    data, converter, made = streamed("wav", tune(0)), av.AudioResampler, []
    monkeypatch.setattr(av, "AudioResampler", lambda **options: made.append(1) or converter(**options))
    samples, _ = read(data)
    np.testing.assert_allclose(samples, tune(0), atol=1e-4)
    assert len(made) <= 2
