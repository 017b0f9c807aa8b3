import unicodedata

import pytest

from afp_jax import AfpError, Track
from afp_jax.evaluation.journal import Journal
from afp_jax.evaluation.labels import reading, times
from afp_jax.index.names import Names

TRACKS = [
    Track("/music/Déjà vu.flac", 200, "Again", "Someone"),
    Track("/music/live/01.flac", 300),
    Track("/music/studio/01.flac", 300),
    Track("/music/Привет.mp3", 4000),
]
PLAIN = "query,track,offset\ncafé.wav,Déjà vu.flac,83.5\nb.wav,,\n"


@pytest.fixture
def read(tmp_path):
    (tmp_path / "clips").mkdir()
    for name in ("café.wav", "b.wav"):
        (tmp_path / "clips" / name).touch()

    def run(data, *conditions, encoding=None):
        (tmp_path / "t.csv").write_bytes(data.encode() if isinstance(data, str) else data)
        return reading.read(tmp_path / "t.csv", Journal(), conditions, [Names(TRACKS)], encoding)

    return run


@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp850")),
        PLAIN.replace("\n", "\r"),
        unicodedata.normalize("NFD", PLAIN),
        "sep=;\r\nMy clips;;\r\n\r\nFile Name;Song;Start (s);\r\nCAFÉ.WAV;déjà VU;83,5;\r\n;;;\r\nb.wav;None;-;\r\n",
        "offset\tnotes\ttrack\tquery\n1:23.5\ta, b\tSomeone - Again\tclips\\café.wav\n\t\t\tb\n",
        'query, track, offset\n"café.wav", "D:\\old\\Déjà vu.flac", "0:01:23,5"\n# strangers\nb.wav\nb.wav\n',
    ],
)
def test_a_table_means_the_same_however_it_was_saved(read, tmp_path, data):
    assert [(clip.query, clip.track, clip.offset) for clip in read(data)] == [
        (tmp_path / "clips/café.wav", "/music/Déjà vu.flac", 83.5),
        (tmp_path / "clips/b.wav", "", None),
    ]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "has no header with the columns query and track"),
        ("query,track\n", "has no clips under its header"),
        (b"PK\x03\x04", "is a workbook"),
        ("query,track,Track\nb.wav,,", "two columns named track"),
        ("query,track\nb.wav,01.flac", "line 2: '01.flac' may be /music/live/01.flac or /music/studio/01.flac"),
        ("query,track\nb.wav,demos/01.flac", "line 2: the track 'demos/01.flac' is not in the index"),
        ("query,track\nb.wav,\nTotal,", "line 3: the clip 'Total' is nowhere under"),
        ("query,track\nb.wav,Again\nb.wav,", "line 3: 'b.wav' has another label on line 2"),
        ("query,track,offset\nb.wav,Again,83,5", "line 2: has more cells than the header"),
        ("query,track,offset\nb.wav,Again,soon", "line 2: offset 'soon' is not a time"),
        ("query,track,offset\nb.wav,Again,01:23:00", "past the track's end; a spreadsheet may have taken minutes"),
        ("query;track;offset\nb.wav;Привет;1.234", "line 2: offset '1.234' may be 1.234 or 1234 seconds"),
        ('query,track,offset\nb.wav,Привет,"1,234"', "line 2: offset '1,234' may be 1.234 or 1234 seconds"),
        ("query,track,condition\nb.wav,,été".encode("cp1252"), "line 2: is not UTF-8"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read, data, cause):
    with pytest.raises(AfpError, match=r"t\.csv") as error:
        read(data)
    assert cause in str(error.value)


def test_a_code_page_is_told_by_the_names_that_exist_or_is_given(read):
    assert read("query,track\nb.wav,Привет".encode("cp1251"))[0].track == "/music/Привет.mp3"
    assert read("query,track,condition\nb.wav,,été".encode("cp1252"), encoding="cp1252")[0].condition == "été"
    with pytest.raises(AfpError, match="'morse' is not a known encoding"):
        read(PLAIN, encoding="morse")


def test_other_cells_settle_whether_a_mark_is_decimal(read):
    clips = read("query;track;offset\nb.wav;Привет;1.234\ncafé.wav;Привет;2,5")
    assert [clip.offset for clip in clips] == [1234, 2.5]


def test_conditions_are_kept_by_name_in_any_case(read):
    table = "query,track,condition\nb.wav,,Bar\ncafé.wav,,bar\nb.wav,,street"
    assert [clip.condition for clip in read(table, "BAR")] == ["Bar", "Bar"]
    with pytest.raises(AfpError, match="has no clips of the condition 'car'"):
        read(table, "car")


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [("-0:01.5", -1.5), ("1:00:00", 3600), ("83 s", 83), (",5", 0.5), ("1 234,5", 1234.5), ("1.2E+02", 120)],
)
def test_times(cell, seconds):
    assert times.parse(cell, None, 4000) == seconds


def test_an_exact_name_or_letter_case_settles_a_tie():
    names = Names([Track("/m/a.wav", 1), Track("/m/A.wav", 2), Track("/m/a.wav.mp3", 3), Track("/n/b/a.wav", 4)])
    assert [names.find(name).seconds for name in ("m/a.wav", "A.wav", "/moved/b/a.wav")] == [1, 2, 4]
