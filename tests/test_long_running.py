"""An `Index` that stays open while its folder is replaced, or while its process forks."""

import multiprocessing
import pickle
import shutil

import pytest

from afp_jax import AfpError, Index, StoreError
from tests.sounds import RATE, cut, tune

CLIP = cut(tune(1), 4, 4)


@pytest.mark.parametrize("model", ["balanced-hash", "landmarks"])
def test_an_open_index_answers_from_the_folder_that_was_built_in_its_place(empty_index, model):
    empty_index.add_samples("old", cut(tune(1), 0, 9), rate=RATE)
    assert empty_index.search(CLIP, rate=RATE).match.track == "old"
    shutil.rmtree(empty_index.path)
    with pytest.raises(StoreError, match="no such index"):
        empty_index.search(CLIP, rate=RATE)

    rebuilt = Index.create(empty_index.path, model=model)
    rebuilt.add_samples("new", cut(tune(1), 2, 9), rate=RATE)
    match = empty_index.search(CLIP, rate=RATE).match
    assert (match.track, match.offset) == ("new", pytest.approx(2, abs=0.05))
    empty_index.add_samples("more", cut(tune(2), 0, 6), rate=RATE)
    assert rebuilt.search(cut(tune(2), 1, 4), rate=RATE).match.track == "more"


def test_adding_stops_when_another_index_takes_the_folder(empty_index, music):
    def paths():
        shutil.rmtree(empty_index.path)
        Index.create(empty_index.path, model="landmarks")
        yield music / "0.wav"

    with pytest.raises(StoreError, match="replaced by another"):
        empty_index.add(paths())
    assert Index.open(empty_index.path).tracks() == []


def _try_in_child(index, answers):
    calls = index.tracks, lambda: index.search(CLIP, rate=RATE), lambda: Index.open(index.path).search(CLIP, rate=RATE)
    for call in calls:
        try:
            answers.send(len(call()))
        except AfpError as error:
            answers.send(str(error))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_search_after_a_fork_fails_at_once_and_says_what_to_do(shared_index):
    assert shared_index.search(CLIP, rate=RATE).match
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=_try_in_child, args=(shared_index, theirs))
    child.start()
    try:
        tracks, *errors = [ours.recv() if ours.poll(30) else "it hangs" for _ in range(3)]
    finally:
        child.kill()
        child.join()
    assert tracks == 6
    assert all("multiprocessing's 'spawn' method" in error for error in errors)
    assert shared_index.search(CLIP, rate=RATE).match


def test_an_index_can_be_sent_to_a_worker(shared_index):
    expected = shared_index.search(CLIP, rate=RATE)
    assert pickle.loads(pickle.dumps(shared_index)).search(CLIP, rate=RATE) == expected
