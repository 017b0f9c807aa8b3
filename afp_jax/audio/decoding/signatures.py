"""Tells audio and video from other files by their first bytes, without a decoder."""

import re

# So many bytes hold four of the longest MP3 frames after a broken one.
HEAD_BYTES = 8192

_CONTAINERS = re.compile(
    rb"""
      (RIFF|RIFX|RF64|BW64) .{4} (WAVE|AVI\x20) | riff\x2e\x91\xcf\x11 | FORM .{4} (AIF[FC]|8SVX) | FRM8 .{8} DSD
    | fLaC[\0\x80] | OggS\0 | ID3[\2-\4]\0 | caff\0\x01 | \.snd\0 | \#!AMR | FLV\x01 | \.RMF\0 | DSD\x20\x1c\0
    | MAC\x20.[\x0e-\x10] | wvpk...\0 | TTA1.\0 | tBaK | MPCK | MP\+[\x07\x17] | ajkg[\1-\3] | ea3\x03 | NIST_1A
    | Creative\x20Voice | \x7f\xfe\x80\x01                       # VOC, DTS
    | \x1a\x45\xdf\xa3 | \x30\x26\xb2\x75\x8e\x66\xcf\x11        # Matroska and WebM, ASF
    | \0\0\x01\xba | (.{4})? G[\0-\x5f] (.{186}(.{4})? G[\0-\x5f]){7}  # MPEG program and transport streams
    | \0 .{3} ftyp (?!avi[fs]|hei[cmsx]|hev[cx]|m[is]f1|crx)     # MP4, less the pictures that share its boxes
    | \0 .{3} (moov|mdat|wide)
    """,
    re.VERBOSE | re.DOTALL,
)
_SYNC = re.compile(rb"\xff(?=[\xe2-\xfd])|\x0b(?=\x77)")
_MPEG1_LAYER2_KBPS = (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384)
_MPEG1_LAYER3_KBPS = (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320)
_MPEG2_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_AC3_KBPS = (*_MPEG1_LAYER3_KBPS, 384, 448, 512, 576, 640)


def is_audio(head: bytes) -> bool:
    """Whether a file that starts with `head` is of a kind that can hold sound."""
    if _CONTAINERS.match(head):
        return True
    pictures = (b"\xff\xd8\xff", b"\x89PNG", b"GIF8", b"BM", b"II*\0", b"MM\0*")
    if head.startswith(pictures):
        return False
    # A recorded broadcast starts in the middle of a frame.
    return any(_starts_frames(head, sync.start()) for sync in _SYNC.finditer(head))


def is_container(head: bytes) -> bool:
    return bool(_CONTAINERS.match(head))


def first_frames(data: bytes) -> tuple[int, str] | None:
    """Gives the position and the codec of the first run of bare frames."""
    starts = (sync.start() for sync in _SYNC.finditer(data))
    return next(((at, _codec(data[at : at + 2])) for at in starts if _starts_frames(data, at)), None)


def other_frames(data: bytes, codec: str, end: int, may_grow: bool) -> tuple[int, bool] | None:
    """Gives the first position before `end` at which frames of another codec may start, and whether they surely do."""
    for at in (sync.start() for sync in _SYNC.finditer(data, 0, max(0, end + 1))):
        if _codec(data[at : at + 2]) != codec and (
            (is_run := _starts_frames(data, at)) or (is_run is None and may_grow)
        ):
            return at, bool(is_run)
    return None


def _codec(sync: bytes) -> str:
    return "ac3" if sync[0] == 0x0B else "aac" if sync[1] & 0xF6 == 0xF0 else f"mp{4 - (sync[1] >> 1 & 3)}"


def _starts_frames(data: bytes, position: int) -> bool | None:
    """It is None if the data ends before that can be told."""
    start = position
    # A frame header turns up in any data by chance. So many in a row, each where the last one points, do not.
    frames_in_a_row, longest_frame = 4, 4096
    for _ in range(frames_in_a_row):
        if len(header := data[position : position + 6]) < 6:
            return None
        if header[:2] != data[start : start + 2] or not 0 < (size := _frame_bytes(header)) <= longest_frame:
            return False
        position += size
    # A table of one repeated value can read as headers that point at each other.
    return len(set(data[start:position])) > 4


def _frame_bytes(header: bytes) -> int:
    """The length of the AC-3, AAC or MPEG audio frame that starts with `header`; zero if it is none."""
    if header[0] == 0x0B:
        return _ac3_frame_bytes(header)
    if header[1] & 0xF6 == 0xF0:
        return int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_rate_code, rate_code, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version == 1 or layer not in (2, 3) or bit_rate_code in (0, 15) or rate_code == 3:
        return 0
    table = _MPEG2_KBPS if version != 3 else _MPEG1_LAYER2_KBPS if layer == 2 else _MPEG1_LAYER3_KBPS
    rates = (44_100, 48_000, 32_000)
    rate = rates[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples = 576 if layer == 3 and version != 3 else 1152
    return samples * table[bit_rate_code - 1] * 125 // rate + padding


def _ac3_frame_bytes(header: bytes) -> int:
    if header[5] >> 3 > 10:  # Enhanced AC-3 states its size.
        return 2 * ((int.from_bytes(header[2:4], "big") & 0x7FF) + 1)
    rate_code, size_code = header[4] >> 6, header[4] & 0x3F
    if rate_code == 3 or size_code >= 2 * len(_AC3_KBPS):
        return 0
    words = _AC3_KBPS[size_code // 2] * 96_000 // (48_000, 44_100, 32_000)[rate_code]
    return 2 * (words + (size_code & 1 if rate_code == 1 else 0))
