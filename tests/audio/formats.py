"""Writers for every kind of file that people bring. Each takes a folder, mono float32 samples and their rate."""

import functools
import io
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path
from typing import Any

import av
import numpy as np
import soundfile
import soxr

_Encoder = Callable[[np.ndarray, int], bytes]
_LAYOUTS = {1: "mono", 2: "stereo", 6: "5.1", 8: "7.1"}
_PICTURE_SIDE = 32
_PICTURES_PER_SECOND = 5


def chirps(seconds: float, rate: int, seed: int = 0) -> np.ndarray:
    """Seeded gliding tones below 2 kHz: every codec keeps them, and they match themselves at one lag only."""
    rng = np.random.default_rng(seed)
    time = np.arange(round(seconds * rate)) / rate
    knots = np.arange(0, seconds + 0.2, 0.1)
    pitches = (np.interp(time, knots, rng.uniform(low, 2 * low, len(knots))) for low in (200, 450, 950))
    return np.sum([0.2 * np.sin(2 * np.pi * np.cumsum(hz) / rate) for hz in pitches], axis=0).astype(np.float32)


def locate(samples: np.ndarray, source: np.ndarray, rate: int, start_seconds: float) -> tuple[float, float]:
    """How many seconds late 0.4 s of `source` come in `samples`, and the correlation of the two there."""
    start = round(start_seconds * rate)
    piece = source[start : start + round(0.4 * rate)]
    size = 1 << (len(samples) + len(piece)).bit_length()
    products = np.fft.irfft(np.fft.rfft(samples, size) * np.fft.rfft(piece, size).conj())
    best = int(products[: len(samples) - len(piece) + 1].argmax())
    return (best - start) / rate, float(np.corrcoef(piece, samples[best : best + len(piece)])[0, 1])


def sndfile(samples: np.ndarray, rate: int, container: str = "WAV", subtype: str | None = None, **tags: str) -> bytes:
    """`samples`, of shape (frames,) or (frames, channels), as libsndfile writes them."""
    buffer = io.BytesIO()
    channels = 1 if samples.ndim == 1 else samples.shape[1]
    with soundfile.SoundFile(buffer, "w", rate, channels, subtype, format=container) as sound:
        for key, value in tags.items():
            setattr(sound, key, value)
        # The Vorbis encoder keeps a whole write on the stack.
        for start in range(0, len(samples), 1 << 16):
            sound.write(samples[start : start + (1 << 16)])
    return buffer.getvalue()


def pyav(
    samples: np.ndarray,
    rate: int,
    container: str,
    codec: str,
    *,
    bit_rate: int | None = None,
    options: dict[str, str] | None = None,
    tags: dict[str, str] | None = None,
    video: bool = False,
    pipe: bool = False,
) -> bytes:
    """The same as FFmpeg writes them. On a `pipe` it cannot go back to fill in the length."""
    buffer = _Pipe() if pipe else io.BytesIO()
    frames = np.ascontiguousarray(samples.reshape(len(samples), -1), np.float32)
    layout = _LAYOUTS[frames.shape[1]]
    with av.open(buffer, "w", format=container, options=options) as output:
        output.metadata.update(tags or {})
        pictures = _add_video(output) if video else None
        stream: Any = output.add_stream(codec, rate=rate, layout=layout)
        if bit_rate:
            stream.codec_context.bit_rate = bit_rate
        if codec == "aac":
            stream.codec_context.options = {"aac_coder": "fast"}
        if pictures:
            _write_video(output, pictures, len(frames) / rate)
        frame = av.AudioFrame.from_ndarray(frames.reshape(1, -1), format="flt", layout=layout)
        frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def film(*sounds: np.ndarray, rate: int) -> bytes:
    """A Matroska file with a sound track for each mono sound."""
    buffer = io.BytesIO()
    with av.open(buffer, "w", format="matroska") as output:
        streams: list[Any] = [output.add_stream("flac", rate=rate, layout="mono") for _ in sounds]
        for stream, samples in zip(streams, sounds, strict=True):
            frame = av.AudioFrame.from_ndarray(samples[None].astype(np.float32), format="flt", layout="mono")
            frame.sample_rate, frame.time_base, frame.pts = rate, Fraction(1, rate), 0
            output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def flac_of_changing_rate(pieces: list[tuple[np.ndarray, int]]) -> bytes:
    """A FLAC file of uncompressed frames. Each piece is mono samples and the rate that its frames state."""
    size, frames = 1024, []
    for samples, rate in pieces:
        for start in range(0, len(samples) - size + 1, size):
            # The header's codes: 1,024 samples, a rate in hertz after the frame's number, one channel, and 16 bits.
            header = b"\xff\xf8\xad\x08" + chr(len(frames)).encode() + rate.to_bytes(2, "big")
            body = (samples[start : start + size] * 32767).astype(">i2").tobytes()
            frame = header + _crc(header, 8, 0x07) + b"\x02" + body
            frames.append(frame + _crc(frame, 16, 0x8005))
    facts = (pieces[0][1] << 44 | 15 << 36 | size * len(frames)).to_bytes(8, "big")
    return b"fLaC\x80\0\0\x22" + 2 * size.to_bytes(2, "big") + bytes(6) + facts + bytes(16) + b"".join(frames)


def _crc(data: bytes, bits: int, polynomial: int) -> bytes:
    crc = 0
    for byte in data:
        crc ^= byte << bits - 8
        for _ in range(8):
            crc = (crc << 1 ^ polynomial * (crc >> bits - 1)) & (1 << bits) - 1
    return crc.to_bytes(bits // 8, "big")


def silent_video(seconds: float) -> bytes:
    buffer = io.BytesIO()
    with av.open(buffer, "w", format="mp4") as output:
        _write_video(output, _add_video(output), seconds)
    return buffer.getvalue()


def id3v2(**frames: bytes) -> bytes:
    """An ID3v2.3 tag with these frame bodies."""
    body = b"".join(name.encode() + len(data).to_bytes(4, "big") + bytes(2) + data for name, data in frames.items())
    return b"ID3\3\0\0" + bytes(len(body) >> shift & 0x7F for shift in (21, 14, 7, 0)) + body


def id3v1(title: bytes, artist: bytes) -> bytes:
    return (b"TAG" + title.ljust(30, b"\0") + artist).ljust(128, b"\0")


def cover() -> bytes:
    """A JPEG picture."""
    codec: Any = av.CodecContext.create("mjpeg", "w")
    codec.width = codec.height = _PICTURE_SIDE
    codec.pix_fmt, codec.time_base = "yuvj420p", Fraction(1, 1)
    return b"".join(bytes(packet) for packet in [*codec.encode(_picture()), *codec.encode(None)])


def bare_mp3(samples: np.ndarray, rate: int) -> bytes:
    """Frames at a constant bit rate, with no tag and no gapless header."""
    return pyav(samples, rate, "mp3", "libmp3lame", bit_rate=64_000, options={"write_xing": "0", "id3v2_version": "0"})


class _Pipe(io.BytesIO):
    def seekable(self) -> bool:
        return False


def _picture() -> av.VideoFrame:
    return av.VideoFrame.from_ndarray(np.zeros((_PICTURE_SIDE, _PICTURE_SIDE, 3), np.uint8), format="rgb24")


def _add_video(output: Any) -> Any:
    return output.add_stream("mpeg4", rate=_PICTURES_PER_SECOND, width=_PICTURE_SIDE, height=_PICTURE_SIDE)


def _write_video(output: Any, stream: Any, seconds: float) -> None:
    # The picture outlasts the sound, which must not read as sound that is missing.
    for _ in range(round((seconds + 1) * _PICTURES_PER_SECOND)):
        output.mux(stream.encode(_picture()))
    output.mux(stream.encode(None))


def _snd(container: str, subtype: str | None = None) -> _Encoder:
    return functools.partial(sndfile, container=container, subtype=subtype)


def _av(container: str, codec: str, **keywords: Any) -> _Encoder:
    return functools.partial(pyav, container=container, codec=codec, **keywords)


def _as(encode: _Encoder, new_rate: int | None = None, gains: tuple[float, ...] = (1,)) -> _Encoder:
    """`encode` at another rate, with one channel for each gain."""

    def converted(samples: np.ndarray, rate: int) -> bytes:
        resampled = soxr.resample(samples, rate, new_rate or rate)
        return encode(resampled[:, None] * np.array(gains, np.float32), new_rate or rate)

    return converted


def _after(change: Callable[[np.ndarray], np.ndarray], encode: _Encoder) -> _Encoder:
    return lambda samples, rate: encode(change(samples), rate)


def _joined(first: _Encoder, second: _Encoder) -> _Encoder:
    def joined(samples: np.ndarray, rate: int) -> bytes:
        half = len(samples) // 2
        return first(samples[:half], rate) + second(samples[half:], rate)

    return joined


def _spliced(first: _Encoder, second: _Encoder, frame: int, delay: int, padding: int = 0) -> _Encoder:
    """A broadcast that changes its format. The halves give way to the frames that the encoders add at the joint."""

    def spliced(samples: np.ndarray, rate: int) -> bytes:
        # At 48 kHz the first half and its delay fill whole frames, so that the padding is known.
        frames = len(samples) * 48_000 // rate // 2 // frame * frame - delay
        fine = soxr.resample(samples, rate, 48_000)
        return first(fine[:frames], 48_000) + second(fine[frames + padding + delay :], 48_000)

    return spliced


def _mp3_with_cover(samples: np.ndarray, rate: int) -> bytes:
    return id3v2(APIC=b"\0image/jpeg\0\3\0" + cover()) + _mp3_untagged(samples, rate)


def _mp3_with_legacy_tags(samples: np.ndarray, rate: int) -> bytes:
    title, artist = "Песня".encode("cp1251"), "Björk".encode("latin-1")
    return id3v2(TIT2=b"\3" + title, TPE1=b"\0" + artist) + _mp3_untagged(samples, rate) + id3v1(title, artist)


def _mp3_cut_short(samples: np.ndarray, rate: int) -> bytes:
    """The header promises two more seconds, and the file ends inside a frame just after the last of `samples`."""
    longer = np.pad(samples, (0, 2 * rate))
    data = _mp3_untagged(longer, rate)
    return data[: len(data) * len(samples) // len(longer) + 1001]


def _wav_with_zero_length(samples: np.ndarray, rate: int) -> bytes:
    data = sndfile(samples, rate)
    return data[:4] + bytes(4) + data[8:40] + bytes(4) + data[44:]


def _write(name: str, encode: _Encoder, folder: Path, samples: np.ndarray, rate: int) -> Path:
    path = folder / name
    path.write_bytes(encode(samples, rate))
    return path


_STEREO = (1, 0.8)
_wav, _flac, _vorbis = _snd("WAV"), _snd("FLAC"), _snd("OGG", "VORBIS")
_adts = _av("adts", "aac")
_mp3 = _as(_av("mp3", "libmp3lame", bit_rate=128_000), 44_100, _STEREO)
_mp3_untagged = _as(_av("mp3", "libmp3lame", bit_rate=128_000, options={"id3v2_version": "0"}), 44_100)
_m4a = _as(_av("ipod", "aac"), 44_100, _STEREO)

_ENCODERS: dict[str, _Encoder] = {
    "wav_8_bit.wav": _snd("WAV", "PCM_U8"),
    "wav_16_bit.wav": _wav,
    "wav_24_bit.wav": _snd("WAV", "PCM_24"),
    "wav_32_bit.wav": _snd("WAV", "PCM_32"),
    "wav_64_bit.wav": _av("wav", "pcm_s64le"),
    "wav_float.wav": _snd("WAV", "FLOAT"),
    "wav_double.wav": _snd("WAV", "DOUBLE"),
    "wav_mu_law.wav": _snd("WAV", "ULAW"),
    "wav_a_law.wav": _snd("WAV", "ALAW"),
    "wav_ima_adpcm.wav": _snd("WAV", "IMA_ADPCM"),
    "wav_ms_adpcm.wav": _snd("WAV", "MS_ADPCM"),
    "wav_rf64.wav": _snd("RF64"),
    "wav_extensible.wav": _as(_snd("WAVEX", "PCM_24"), gains=_STEREO),
    "wav_from_pipe.wav": _av("wav", "pcm_s16le", pipe=True),
    "wav_zero_length.wav": _wav_with_zero_length,
    "wav_holding_mp3.wav": _as(_av("wav", "libmp3lame"), 22_050),
    "wave64.w64": _snd("W64"),
    "flac.flac": _as(_flac, 44_100, _STEREO),
    "flac_24_bit.flac": _as(_snd("FLAC", "PCM_24"), 96_000),
    "flac_from_pipe.flac": _av("flac", "flac", pipe=True),
    "flac_with_id3.flac": lambda samples, rate: id3v2(TIT2=b"\0Song") + _flac(samples, rate) + id3v1(b"Song", b""),
    "mp3.mp3": _mp3,
    "mp3_vbr.mp3": _as(_snd("MP3"), 44_100, _STEREO),
    "mp3_no_gapless_header.mp3": _as(bare_mp3, 44_100),
    "mp3_no_gapless_header_8_khz.mp3": _as(bare_mp3, 8_000),
    "mp3_cover_art.mp3": _mp3_with_cover,
    "mp3_tags_not_utf8.mp3": _mp3_with_legacy_tags,
    "mp3_cut_short.mp3": _mp3_cut_short,
    "mp2.mp2": _as(_av("mp2", "mp2"), 48_000),
    "vorbis.ogg": _as(_vorbis, 44_100, _STEREO),
    "opus.opus": _as(_av("ogg", "libopus"), 48_000, _STEREO),
    "ogg_flac.oga": _av("ogg", "flac"),
    "m4a_aac.m4a": _m4a,
    "m4a_alac.m4a": _av("ipod", "alac"),
    "aac_adts.aac": _as(_adts, 16_000),
    "ac3.ac3": _as(_av("ac3", "ac3"), 44_100, _STEREO),
    "aiff.aiff": _snd("AIFF"),
    "aiff_from_pipe.aiff": _av("aiff", "pcm_s16be", pipe=True),
    "au.au": _snd("AU"),
    "caf.caf": _snd("CAF"),
    "caf_alac.caf": _snd("CAF", "ALAC_16"),
    "wma.wma": _as(_av("asf", "wmav2", bit_rate=128_000), 44_100, _STEREO),
    "wma_16_khz.wma": _as(_av("asf", "wmav2", bit_rate=32_000), 16_000),
    "wavpack.wv": _av("wv", "wavpack"),
    "webm.webm": _as(_av("webm", "libopus"), 48_000),
    "webm_from_pipe.webm": _as(_av("webm", "libopus", pipe=True), 48_000),
    "video_mp4.mp4": _as(_av("mp4", "aac", video=True), 48_000),
    "video_mkv.mkv": _as(_av("matroska", "aac", video=True), 48_000),
    "video_avi.avi": _as(_av("avi", "libmp3lame", video=True), 44_100),
    "video_ts.ts": _as(_av("mpegts", "aac", video=True), 48_000),
    "wrong_suffix.wav": _mp3,
    "picture_suffix.jpg": _flac,
    "upper_case_suffix.M4A": _m4a,
    "no_suffix": _as(bare_mp3, 44_100),
    **{f"rate_{rate}.wav": _as(_wav, rate) for rate in (8_000, 11_025, 22_050, 48_000, 96_000, 192_000, 384_000)},
    **{f"channels_{count}.wav": _as(_wav, gains=(1,) * count) for count in range(2, 9)},
    "channels_6_aac.m4a": _as(_av("ipod", "aac"), 16_000, (1, 1, 1, 0, 1, 1)),
    "channels_8_aac.m4a": _as(_av("ipod", "aac"), 8_000, (1, 1, 1, 0, 1, 1, 1, 1)),
    "left_only.wav": _as(_wav, gains=(1, 0)),
    "right_only.flac": _as(_flac, gains=(0, 1)),
    "one_of_8_channels.wav": _as(_wav, gains=(0, 0, 0, 0, 0, 1, 0, 0)),
    "anti_phase.wav": _as(_wav, gains=(1, -1)),
    "anti_phase_mp3.mp3": _as(_av("mp3", "libmp3lame"), 44_100, (1, -1)),
    "rate_change_mp3.mp3": _spliced(bare_mp3, _as(bare_mp3, 44_100), 1152, 1105, 1152),
    "rate_change_aac.aac": _spliced(_adts, _as(_adts, 44_100), 1024, 1024),
    "rate_change_ogg.ogg": _joined(_as(_vorbis, 44_100), _as(_vorbis, 22_050)),
    "channel_change_mp3.mp3": _spliced(bare_mp3, _as(bare_mp3, gains=_STEREO), 1152, 1105, 1152),
    "channel_change_ogg.ogg": _joined(_as(_vorbis, 22_050), _as(_vorbis, 22_050, _STEREO)),
    "very_quiet.wav": _after(lambda samples: samples * 1e-3, _snd("WAV", "PCM_24")),
    "clipped.wav": _after(lambda samples: np.clip(samples * 3 / np.abs(samples).max(), -1, 1), _wav),
    "dc_offset.wav": _after(lambda samples: samples * 0.5 + 0.4, _wav),
}

FORMATS: dict[str, Callable[[Path, np.ndarray, int], Path]] = {
    Path(name).stem: functools.partial(_write, name, encode) for name, encode in _ENCODERS.items()
}
# The kinds that decode with a warning.
DAMAGED = frozenset({"mp3_cut_short"})
