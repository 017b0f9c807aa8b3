import json
from types import SimpleNamespace

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosedError

from afp_jax import Candidate, Result
from tests.serve.clients import listen, messages, pcm
from tests.sounds import RATE, cut, tune


def error_of(connection):
    sentence = json.loads(connection.recv())["error"]
    with pytest.raises(ConnectionClosedError) as closed:
        connection.recv()
    return closed.value.rcvd.code, sentence


def test_guesses_come_every_second_until_the_match(client):
    sound, answers = pcm(np.concatenate([cut(tune(10), 0, 2), cut(tune(1), 7, 8)])), []
    with listen(client) as connection:
        for start in range(0, len(sound), 2 * RATE):
            connection.send(sound[start : start + 777])  # A piece may end in the middle of a sample.
            connection.send(sound[start + 777 : start + 2 * RATE])
            answers.append(json.loads(connection.recv()))
            if answers[-1]["final"]:
                break
        assert messages(connection) == []
    *guesses, last = answers
    assert [(one["seconds"], one["match"]) for one in guesses[:2]] == [(1, None), (2, None)]
    assert last["seconds"] <= 5
    assert (last["match"]["track"][-5:], last["match"]["offset"]) == ("1.wav", pytest.approx(5, abs=0.1))


def test_it_gives_up_at_the_limit(serve):
    with listen(serve(listen_seconds=3)) as connection:
        connection.send(pcm(cut(tune(10), 0, 9)))
        (answer,) = messages(connection)
    assert (answer["match"], answer["seconds"], answer["final"]) == (None, 3, True)


def test_a_match_that_is_barely_sure_counts_only_at_the_last_look(serve):
    def search(samples, min_confidence, **_):
        candidate = Candidate("track", 0.0, 0.5, confidence=0.95)
        return Result(candidate if candidate.confidence >= min_confidence else None, (candidate,))

    with listen(serve(SimpleNamespace(search=search), listen_seconds=2)) as connection:
        for _ in range(2):
            connection.send(bytes(2 * RATE))
        assert [(one["final"], bool(one["match"])) for one in messages(connection)] == [(False, False), (True, True)]


def test_a_client_may_end_the_sound_early(client):
    with listen(client, f"rate={RATE}&top=1") as connection:
        connection.send(pcm(cut(tune(1), 7, 0.9)))
        connection.send("end")
        (answer,) = messages(connection)
    assert (answer["seconds"], answer["final"], [one["track"][-5:] for one in answer["candidates"]]) == (
        0.9,
        True,
        ["1.wav"],
    )


def test_a_mistake_gets_a_sentence(client):
    for query, sent, sentence in [
        ("", [], "the option rate is required"),
        ("rate=1", [], "rate must be greater than or equal to 4000"),
        ("rate=8000", ["hello"], "a message must be 16-bit mono samples"),
        ("rate=8000", ["end"], "no sound was sent"),
        ("rate=8000", [bytes(100), "end"], "0.43 s"),
    ]:
        with listen(client, query) as connection:
            for message in sent:
                connection.send(message)
            code, given = error_of(connection)
        assert (code, sentence in given) == (1008, True)


def test_listeners_are_bounded_and_a_silent_one_gives_its_place_back(serve):
    client = serve(listeners=1, patience_seconds=1.5)
    with listen(client) as silent, listen(client) as second:
        assert error_of(second) == (1013, "the server is busy; try again in a moment")
        assert "stopped coming" in error_of(silent)[1]
    with listen(client) as third:
        third.send(bytes(2 * RATE))
        assert json.loads(third.recv())["candidates"] == []
