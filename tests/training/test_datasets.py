import importlib.util
import pickle
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soxr
import tensorflow_datasets as tfds
from etils import epath

from afp_jax.cli.main import main
from afp_jax.errors import TrainingError
from afp_jax.training.data import corpus, datasets, recordings, shards
from afp_jax.training.setup import config as configs
from afp_jax.training.setup import tracing
from tests.methods.tiny import overrides
from tests.sounds import tune, write

needs_array_record = pytest.mark.skipif(not importlib.util.find_spec("array_record"), reason="Linux only")
CONFIG = configs.load("balanced-hash", overrides("balanced-hash"))


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """Laid out as FMA, MUSAN and Aachen AIR unpack."""
    root = tmp_path_factory.mktemp("unpacked")
    for number in range(5):
        write(root / f"fma/00{number % 2}/00{number}.wav", tune(number)[: 16_000 * (3 + 4 * number)])
        write(root / f"musan/speech/librivox/speech-librivox-{number}.wav", tune(9)[number : 16_000 * 2])
    (root / "fma/000/truncated.mp3").write_bytes(b"ID3\3\0\0\0\0\0\0")
    for name in ("fma/README.txt", "fma/checksums", "musan/speech/librivox/ANNOTATIONS", "musan/LICENSE"):
        (root / name).write_text("Some words.\n" * 50)
    (root / "air").mkdir()
    for delay in (4800, 960):
        response = np.r_[np.zeros(delay), 1, np.zeros(4799), 0.5, np.zeros(4800)]
        scipy.io.savemat(root / f"air/air_binaural_{delay}.mat", {"h_air": response, "air_info": {"fs": 48_000}})
    (root / "air/other.mat").write_text("words")
    return root


@pytest.fixture(scope="module")
def dataset(tmp_path_factory, folders):
    dataset = tmp_path_factory.mktemp("dataset")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(datasets, "SHARD_BYTES", 1)  # So that a shard is empty.
        for kind, name in {"music": "fma", "noise": "musan", "responses": "air"}.items():
            assert main(["prepare", f"--dataset={dataset}", f"--kind={kind}", str(folders / name)]) == 0
    return dataset


def test_a_matlab_response_is_resampled_and_starts_at_its_direct_sound(folders):
    warnings = []
    paths = recordings.find(folders / "air", "responses", warnings.append)
    responses = [samples for _, samples in recordings.read(paths, "responses", 8000, warnings.append)]
    assert [sorted(np.argsort(-response)[:2]) for response in responses] == [[16, 816]] * 2
    assert warnings == [f"{folders}/air/other.mat: not an impulse response of the Aachen AIR database"]


@needs_array_record
def test_unreadable_files_are_counted_and_a_data_set_is_not_overwritten(tmp_path, folders, capsys):
    command = ["prepare", f"--dataset={tmp_path}", str(folders / "fma")]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert (printed.out, "truncated.mp3" in printed.err) == (f"5 files stored in {tmp_path}, 1 skipped.\n", True)
    assert main(command) == 1
    assert "holds prepared music already" in capsys.readouterr().err


@needs_array_record
def test_a_folder_with_nothing_readable_leaves_no_data_set(tmp_path, capsys):
    (tmp_path / "a.wav").write_text("words")
    assert main(["prepare", f"--dataset={tmp_path / 'data'}", str(tmp_path)]) == 1
    assert "none of the files" in capsys.readouterr().err
    assert not list(tmp_path.glob("data/*/*"))


@needs_array_record
def test_a_data_set_gives_the_batches_of_its_folders_whichever_host_crops_a_row(folders, dataset):
    _, batcher = tracing.build(CONFIG)
    plain = corpus.Folders(folders / "fma", folders / "musan", folders / "air")
    whole = batcher.crop(corpus.load(plain, CONFIG.data, 16_000, print)[0], (0, 7), range(40))
    stored, _ = corpus.load(corpus.Folders(dataset, dataset, dataset), CONFIG.data, 16_000, print)
    assert all(isinstance(track, datasets.StoredSound) for track in stored.tracks)
    halves = [batcher.crop(stored, (0, 7), rows) for rows in (range(20), range(20, 40))]
    for column, *parts in zip(whole, *halves, strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), column)


@needs_array_record
@pytest.mark.parametrize("rate", [8000, 22_050])
def test_a_data_set_of_another_rate_is_resampled_as_it_is_read(dataset, rate):
    warnings, path = [], epath.Path(dataset)
    stored, sound = (datasets.open_sounds(path, "music", one, warnings.append)[1][1] for one in (16_000, rate))
    whole = soxr.resample(stored[:].astype(np.float32), 16_000, rate)
    assert len(sound) == len(whole)
    for span in slice(None), slice(7, 90), slice(70_001, 75_000), slice(-501, None):
        np.testing.assert_allclose(sound[span], whole[span], atol=2)
    advice = f"{dataset}: its music has no sound above 8000 Hz; prepare it again with --rate=22050"
    assert warnings == [advice] * (rate > 16_000)


@needs_array_record
def test_tfds_and_a_loaders_process_read_the_same_samples(dataset):
    sounds = [sound for _, sound in datasets.open_sounds(epath.Path(dataset), "noise", 16_000, print)]
    source = tfds.builder_from_directory(dataset / "afp_noise" / datasets.VERSION).as_data_source("train")
    whole = np.concatenate([record["samples"] for record in source])
    for opened in sounds, pickle.loads(pickle.dumps(sounds)):
        np.testing.assert_array_equal(np.concatenate([sound[:] for sound in opened]), whole)


@needs_array_record
def test_a_data_set_of_the_first_version_opens_whole():
    """a401f1c prepared it from two sawtooth waves."""
    first = epath.Path(Path(__file__).parents[1], "data/dataset-1")
    sounds = dict(datasets.open_sounds(first, "music", 8000, print))
    assert {name: len(sound) for name, sound in sounds.items()} == {"a.wav": 70_000, "b.wav": 9000}
    for sound in sounds.values():
        np.testing.assert_allclose(sound[:], np.arange(len(sound)) % 1000 / 999 * sound[999:1000], atol=2)
    np.testing.assert_array_equal(sounds["a.wav"][65_000:69_000], sounds["a.wav"][:4000])


@needs_array_record
def test_a_stopped_preparation_goes_on_and_reads_again_only_what_has_changed(tmp_path, folders, monkeypatch):
    music, dataset = shutil.copytree(folders / "fma/000", tmp_path / "music"), epath.Path(tmp_path / "data")
    written, write_shard = [], shards.write

    def stop_at_the_third(path, sounds):
        write_shard(path, sounds)
        written.append(int(path.name.split("-")[-3]))
        if len(written) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(datasets, "SHARD_BYTES", 1)
    monkeypatch.setattr(shards, "write", stop_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        datasets.prepare(music, dataset, "music", 16_000, print)
    with pytest.raises(TrainingError, match="only partly prepared"):
        datasets.open_sounds(dataset, "music", 16_000, print)
    write(music / "002.wav", tune(7)[:20_000])
    assert datasets.prepare(music, dataset, "music", 16_000, print) == (3, 1)
    assert written == [0, 1, 2, 1, 2, 3]
    read = recordings.read(recordings.find(music, "music", print), "music", 16_000, print)
    for (_, stored), (_, samples) in zip(datasets.open_sounds(dataset, "music", 16_000, print), read, strict=True):
        np.testing.assert_array_equal(stored[:], samples)


@needs_array_record
def test_a_damaged_shard_is_named(tmp_path, dataset):
    damaged = shutil.copytree(dataset, tmp_path / "copy")
    for shard in damaged.glob("afp_music/*/*array_record*"):
        shard.write_bytes(b"damaged")
    with pytest.raises(TrainingError, match="prepare it again"):
        datasets.open_sounds(epath.Path(damaged), "music", 16_000, print)[0][1][:10]


def test_without_array_record_a_plain_folder_loads_and_a_data_set_says_why_not(tmp_path, music, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "array_record", None)
    assert len(corpus.load(corpus.Folders(music), CONFIG.data, 16_000, print)[0].tracks) == 5
    assert main(["prepare", f"--dataset={tmp_path}", str(music)]) == 1
    assert "train from plain folders here" in capsys.readouterr().err


@pytest.mark.slow
def test_a_second_layer_is_read_only_for_the_share_of_crops_that_hear_it(folders):
    method, batcher = tracing.build(CONFIG)
    trained, _ = corpus.load(corpus.Folders(folders / "fma"), CONFIG.data, method.rate, print)
    sources = batcher.crop(trained, (0, 0), range(400))
    assert sources.layer.any(axis=1).mean() == pytest.approx(CONFIG.distortions.layer_share, abs=0.07)
