"""Where FFmpeg's frames lie in time: the encoder's delay, gaps left by damage, and the length to expect."""

import re
from collections.abc import Callable
from typing import BinaryIO

import av
from av.container import InputContainer

from afp_jax.audio.decoding.opening import read_at

# These have no time stamps: FFmpeg counts packets, and guesses the length from the bit rate.
_BARE_STREAMS = {"mp3", "aac", "ac3", "eac3", "dts", "loas", "amr"}
# What lies between the frames of files joined end to end, or after the last frame, and is no loss.
_TAG_OR_PADDING = re.compile(rb"ID3[\2-\4]\0|APETAGEX|LYRICSBEGIN|\A\0*(TAG|\Z)")
# A larger jump is a broken or restarted clock, not lost sound.
_MAX_GAP_SECONDS = 600.0


def unmarked_delay_frames(container: InputContainer, stream: av.AudioStream) -> int:
    """The encoder's delay, where the container does not tell FFmpeg to drop it."""
    name = container.format.name
    if name.startswith(("mov", "matroska")) or _has_gapless_header(container, stream):
        return 0
    # The usual encoders put so many frames before the first sample. At 8 kHz, MP3's are 138 ms.
    delay_frames = {"mp3": 1105, "mp2": 481, "aac": 1024, "ac3": 256, "eac3": 256}
    return delay_frames.get(stream.codec_context.codec.canonical_name, 0)


def stated_seconds(container: InputContainer, stream: av.AudioStream) -> float:
    """The length of the sound according to the header; zero if there is only a guess."""
    name = container.format.name
    if name in _BARE_STREAMS | {"mpeg", "mpegts"} and not _has_gapless_header(container, stream):
        return 0.0
    has_others = len(container.streams) > 1
    if name == "asf" and has_others:
        return 0.0
    if stream.duration and stream.time_base:
        return float(stream.duration * stream.time_base)
    start_seconds = float((stream.start_time or 0) * (stream.time_base or 0))
    if clock := re.fullmatch(r"(\d{1,6}):(\d\d):(\d\d(?:\.\d+)?)", stream.metadata.get("DURATION", "")):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3]) - start_seconds
    return 0.0 if has_others else (container.duration or 0) / av.time_base - start_seconds


def _has_gapless_header(container: InputContainer, stream: av.AudioStream) -> bool:
    return container.format.name == "mp3" and bool(stream.start_time)


def _dropped_frames(container: InputContainer, stream: av.AudioStream) -> int:
    """FFmpeg's WMA decoder drops two frames of delay, where FFmpeg's own encoder adds only one."""
    if stream.codec_context.name not in ("wmav1", "wmav2") or "Lavf" not in container.metadata.get("encoder", ""):
        return 0
    rate = stream.codec_context.sample_rate
    return 512 if rate <= 16_000 else 1024 if rate <= 22_050 else 2048


def _late_frames(container: InputContainer, stream: av.AudioStream) -> int:
    """A video's sound may start after its picture, from which a player counts the time."""
    pictures = [one for one in container.streams.video if not one.disposition & av.stream.Disposition.attached_pic]
    timed = [one for one in (stream, *pictures) if one.start_time is not None]
    starts = [(one.start_time or 0) * (one.time_base or 0) for one in timed]
    late_seconds = starts[0] - min(starts) if stream.start_time is not None else 0
    least_seconds = 0.1  # A muxer may put the two a frame or so apart.
    if not least_seconds < late_seconds < _MAX_GAP_SECONDS:
        return 0
    return round(late_seconds * stream.codec_context.sample_rate) + unmarked_delay_frames(container, stream)


class Timeline:
    """Follows the packets and frames of one stream, and says how much sound is missing before each frame."""

    def __init__(
        self, file: BinaryIO, container: InputContainer, stream: av.AudioStream, on_damage: Callable[[], None]
    ) -> None:
        self._file = file
        self._on_damage = on_damage
        self._bare = container.format.name in _BARE_STREAMS
        self._skips_junk = container.format.name == "aac"
        self._lead_frames = _dropped_frames(container, stream) + _late_frames(container, stream)
        self._tick_seconds = float(stream.time_base or 0)
        # Time stamps of sound files wander by a frame or so, and by more in the older video containers.
        self._jitter_seconds = 0.25 if container.format.name in ("asf", "avi", "rm", "mpeg") else 0.04
        # FLAC's clock counts samples, so it runs at another pace once the rate has changed.
        self._counts_samples, self._has_changed_pace = container.format.name == "flac", False
        self._clock_start = 0.0  # The seconds at which the clock would have read zero, at its present pace.
        self._seconds = 0.0
        self._origin: float | None = None
        self._next_byte: int | None = None
        self._good_bytes = 0
        self._lost_bytes = 0
        self._gap_seconds = 0.0

    def accept(self, packet: av.Packet) -> None:
        self._good_bytes += packet.size
        if self._skips_junk:
            self._count_skipped(packet)

    def reject(self, packet: av.Packet) -> None:
        if self._skips_junk:
            self._count_skipped(packet)
        if self._bare and _TAG_OR_PADDING.search(bytes(packet)):
            return
        self._on_damage()
        self._lost_bytes += packet.size
        if self._origin is None and packet.pts is not None:
            self._origin = packet.pts * self._tick_seconds

    def place(self, frame: av.AudioFrame) -> int:
        """The number of silent frames that must come before `frame`."""
        rate = frame.sample_rate
        if not rate:
            raise ValueError("A frame has no sample rate.")
        if self._counts_samples and frame.pts is not None and abs(rate * self._tick_seconds - 1) > 1e-6:
            self._clock_start += frame.pts * (self._tick_seconds - 1 / rate)
            self._tick_seconds, self._has_changed_pace = 1 / rate, True
            self._jitter_seconds = 1.5 * frame.samples / rate  # FFmpeg may then stamp the last frame one late.
        gap = self._gap_from_bytes() if self._bare else self._gap_from_clock(frame.pts)
        self._lost_bytes = 0
        self._gap_seconds += gap
        self._seconds += gap + frame.samples / rate
        lead_frames, self._lead_frames = self._lead_frames, 0
        return lead_frames + round(gap * rate)

    def falls_short_of(self, seconds: float) -> bool:
        """A length that was stated in samples says nothing once the rate has changed."""
        slack_seconds = 0.3  # A stated length includes the encoder's delay and padding, which the decoder drops.
        return not self._has_changed_pace and self._seconds < seconds - slack_seconds

    def _count_skipped(self, packet: av.Packet) -> None:
        """The AAC reader passes over damage in silence, which shows only in where its packets start."""
        if packet.pos is None:
            return
        expected = packet.pos if self._next_byte is None else self._next_byte
        if packet.pos > expected and read_at(self._file, expected, 3) not in (b"ID3", b"TAG", b"APE"):
            self._on_damage()
            self._lost_bytes += packet.pos - expected
        self._next_byte = packet.pos + packet.size

    def _gap_from_bytes(self) -> float:
        """Estimates the lost seconds from the lost bytes, which is exact at a constant bit rate."""
        if not self._lost_bytes:
            return 0.0
        return min(self._lost_bytes * (self._seconds - self._gap_seconds) / max(self._good_bytes, 1), _MAX_GAP_SECONDS)

    def _gap_from_clock(self, pts: int | None) -> float:
        if pts is None:
            return 0.0
        origin = self._clock_start + pts * self._tick_seconds - self._seconds
        if self._origin is None:
            self._origin = origin
        gap = origin - self._origin
        if abs(gap) > _MAX_GAP_SECONDS or gap < -self._jitter_seconds:
            self._origin = origin
        elif gap > (0 if self._lost_bytes else self._jitter_seconds):
            self._on_damage()
            return gap
        return 0.0
