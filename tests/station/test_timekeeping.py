"""Streams whose arrivals are made up, so that no test waits."""

import numpy as np
import pytest

from afp_jax.station.arrivals import Arrival
from afp_jax.station.dead_air import DeadAir
from afp_jax.station.timekeeping import Cut, Hole, Sound, Timekeeper

RATE, BEGAN = 100, 1000.0
AIR = np.random.default_rng(0).standard_normal(4000 * RATE).astype(np.float32)


def connection(start, end, burst=0, pace=1.0):
    """The seconds from `start` to `end`, of which the first `burst` come at once."""
    for second in range(start, end):
        yield Arrival(BEGAN + pace * max(second + 1, start + burst), AIR[second * RATE :][:RATE], is_live=True)


def waiting(start, end, fault=None):
    return [Arrival(BEGAN + start, fault=fault), *(Arrival(BEGAN + second) for second in range(start, end))]


def run(*parts):
    keeper = Timekeeper(RATE, stall_seconds=15)
    events = list(keeper(arrival for part in parts for arrival in part))
    heard = np.zeros_like(AIR)
    for sound in (event for event in events if isinstance(event, Sound)):
        heard[round(sound.start * RATE) :][: len(sound.samples)] = sound.samples
    holes = [event[:3] for event in events if isinstance(event, Hole)]
    return keeper, heard, holes, any(isinstance(event, Cut) for event in events)


def test_the_burst_of_past_sound_that_a_server_begins_with_gets_past_times():
    assert run(connection(0, 60, burst=20))[0].clock_at(5) == pytest.approx(BEGAN + 5)


@pytest.mark.parametrize(("back", "is_cut"), [(44, False), (52, True), (3000, True)])
def test_sound_after_an_outage_lies_where_it_was_played(back, is_cut):
    parts = connection(0, 40), waiting(40, back + 5, "dropped"), connection(back, back + 30, burst=5)
    _, heard, holes, was_cut = run(*parts)
    assert (holes, was_cut) == ([("outage", 40, pytest.approx(back))], is_cut)
    np.testing.assert_array_equal(heard[back * RATE :][: 30 * RATE], AIR[back * RATE :][: 30 * RATE])


def test_a_burst_that_repeats_what_was_heard_is_spliced_in():
    late = [one._replace(time=one.time + 0.37) for one in connection(30, 70, burst=12)]
    _, heard, holes, was_cut = run(connection(0, 40), waiting(40, 42, "dropped"), late)
    assert (holes, was_cut) == ([("outage", 40, 40)], False)
    np.testing.assert_array_equal(heard[: 71 * RATE], np.append(AIR[: 70 * RATE], np.zeros(RATE)))


def test_a_stall_cuts_the_stream_before_its_sound_is_back():
    events = Timekeeper(RATE, stall_seconds=15)([*connection(0, 40), *waiting(40, 100)])
    assert [type(event) for event in events][-2:] == [Cut, Hole]
    assert run(connection(0, 40), waiting(40, 100))[2] == [("stall", 40, 99)]


@pytest.mark.parametrize("pace", [0.998, 1.002])
def test_the_clock_follows_a_station_that_drifts(pace):
    keeper, heard, holes, _ = run(connection(0, 4000, pace=pace))
    assert [keeper.clock_at(second) - BEGAN for second in (100, 3900)] == pytest.approx(
        [100 * pace, 3900 * pace], abs=0.7
    )
    assert not holes
    np.testing.assert_array_equal(heard, AIR)


def test_dead_air_is_ten_seconds_of_hiss_in_chunks_of_any_size():
    levels = np.repeat([0.1, 1e-4, 0.1, 1e-4, 0.01], np.array([5, 9, 5, 12, 5]) * RATE)
    dead_air, chunks = DeadAir(RATE, start=100), np.array_split(levels * AIR[: len(levels)], 37)
    holes = [hole for chunk in chunks for hole in dead_air(Sound(0, chunk))]
    assert [hole[:3] for hole in holes + dead_air.close()] == [("dead_air", 119, 131)]
