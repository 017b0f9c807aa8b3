"""Decoding with the FFmpeg inside PyAV, which reads the most formats and can go on after damage."""

from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import av
import numpy as np
from av.container import InputContainer

from afp_jax.audio.decoding import limits
from afp_jax.audio.decoding.blocks import BLOCK_SAMPLES, Block, DecoderError
from afp_jax.audio.decoding.limits import UnusableError
from afp_jax.audio.decoding.timeline import Timeline, stated_seconds, unmarked_delay_frames
from afp_jax.audio.decoding.views import View

# Only formats that hold their own sound. Playlists and scripts (hls, dash, concat, sdp) would open what they name.
DEMUXERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mlp,mov,mp3,mpc,mpc8,mpeg,mpegts,"
    "mxf,nistsphere,ogg,oma,rm,shn,tak,truehd,tta,voc,w64,wav,wv"
)
# PyAV raises plain Python errors too when a damaged stream has impossible parameters.
ERRORS = (av.FFmpegError, ValueError, IndexError)
# Tags that are not UTF-8 must keep their bytes. PyAV 19 does that always, and has dropped the option.
TAG_OPTIONS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}


def open_container(file: BinaryIO, kind: str | None = None, **options: str) -> InputContainer:
    """Opens a file through Python, with no protocol, so that FFmpeg can open nothing else."""
    options |= {"protocol_whitelist": "none", "format_whitelist": DEMUXERS}
    buffer_bytes = 1 << 18  # Each read takes Python's lock.
    try:
        return av.open(View(file), "r", kind, container_options=options, buffer_size=buffer_bytes, **TAG_OPTIONS)
    except ERRORS as error:
        raise DecoderError from error


def blocks(
    file: BinaryIO,
    number: int | None,
    on_damage: Callable[[], None],
    on_choice: Callable[[str], None],
    *,
    ignore_length: bool = False,
) -> Iterator[Block]:
    """Decodes the sound track `number`. `ignore_length` reads a WAV file to its end, whatever its header says."""
    with _open_for_decoding(file, ignore_length) as container:
        stream = audio_stream(container, number, on_choice)
        codec = stream.codec_context
        if codec.sample_rate:
            limits.check_format(codec.sample_rate, codec.channels)
        declared_seconds = 0.0 if ignore_length else stated_seconds(container, stream)
        limits.check_length(declared_seconds)
        timeline = Timeline(file, container, stream, on_damage)
        batch = Batch(skip_frames=unmarked_delay_frames(container, stream))
        broken = False
        try:
            for packet in container.demux(stream):
                try:
                    frames = packet.decode()
                except ERRORS:
                    timeline.reject(packet)
                    continue
                timeline.accept(packet)
                # Without a length to go by, FFmpeg takes the last packet for one that is cut short.
                if packet.is_corrupt and not ignore_length:
                    on_damage()
                for frame in frames:
                    gap_frames = timeline.place(frame)
                    if gap_frames or not batch.has_room_for(frame):
                        yield from batch.restart(frame)
                        yield from _silence(gap_frames, frame)
                    batch.add(frame)
        except ERRORS:
            broken = True
        yield from batch.drain()
        if broken or timeline.falls_short_of(declared_seconds):
            raise DecoderError


def _open_for_decoding(file: BinaryIO, ignore_length: bool) -> InputContainer:
    container = open_container(file, ignore_length="1") if ignore_length else open_container(file)
    if container.format.name != "aac":
        return container
    # Bare AAC needs no parser, and the parser hides the true positions of packets, which `Timeline` goes by.
    container.close()
    return open_container(file, fflags="noparse+nofillin")


def default_number(container: InputContainer) -> int:
    """Gives the number of the sound track that a player would choose, counted among the sound tracks."""
    best = container.streams.best("audio")
    return next((number for number, one in enumerate(container.streams.audio) if best and one.index == best.index), 0)


def audio_stream(container: InputContainer, number: int | None, on_choice: Callable[[str], None]) -> av.AudioStream:
    """The sound track of this number, or else the default one. `on_choice` is told if that leaves others out."""
    count = len(container.streams.audio)
    if not count:
        raise UnusableError("has no audio stream")
    if number is None:
        number = default_number(container)
        if count > 1:
            on_choice(f"has {count} sound tracks, and stream {number} is used; --stream chooses another")
    elif number >= count:
        has = "only stream 0" if count == 1 else f"streams 0 to {count - 1}"
        raise UnusableError(f"has no stream {number}: its sound is in {has}")
    stream = container.streams.audio[number]
    if not isinstance(stream, av.AudioStream) or stream.codec_context is None:
        raise DecoderError
    for other in container.streams:
        if other is not stream:
            other.discard = av.stream.Discard.all
    return stream


class Batch:
    """Gathers frames of one kind inside FFmpeg, so that NumPy is called once a block and not once a packet."""

    def __init__(self, skip_frames: int, max_seconds: float = 3600) -> None:
        self._skip_frames, self._max_seconds = skip_frames, max_seconds
        self._fifo, self._converter = av.AudioFifo(), av.AudioResampler(format="flt")
        self._kind: tuple[int, str, av.AudioLayout] | None = None
        self._room = 0

    def has_room_for(self, frame: av.AudioFrame) -> bool:
        return self._room > 0 and self._kind == (frame.sample_rate, frame.format.name, frame.layout)

    def restart(self, frame: av.AudioFrame) -> Iterator[Block]:
        yield from self.drain()
        limits.check_format(frame.sample_rate, frame.layout.nb_channels)
        # A converter is slow to start, and only the garbage collector frees its buffers, so one serves many blocks.
        if self._kind != (kind := (frame.sample_rate, frame.format.name, frame.layout)):
            self._fifo, self._converter, self._kind = av.AudioFifo(), av.AudioResampler(format="flt"), kind
        self._room = min(BLOCK_SAMPLES // frame.layout.nb_channels, int(self._max_seconds * frame.sample_rate))

    def add(self, frame: av.AudioFrame) -> None:
        frame.pts = None  # The FIFO refuses time stamps that are not exactly consecutive.
        self._fifo.write(frame)
        self._room -= frame.samples

    def drain(self) -> Iterator[Block]:
        try:
            frame = self._fifo.read()
            if frame is None:
                return
            (packed,) = self._converter.resample(frame)
        except ERRORS as error:
            raise DecoderError from error
        samples = packed.to_ndarray().reshape(packed.samples, -1)[self._skip_frames :]
        self._skip_frames -= packed.samples - len(samples)
        if len(samples):
            yield Block(samples, packed.sample_rate)


def _silence(frames: int, like: av.AudioFrame) -> Iterator[Block]:
    channels = like.layout.nb_channels
    step = BLOCK_SAMPLES // channels
    for start in range(0, frames, step):
        yield Block(np.zeros((min(step, frames - start), channels), np.float32), like.sample_rate)
