import numpy as np
import pytest

from afp_jax.store.places import Runs, first_place


@pytest.mark.parametrize("step", [1, 3])
def test_runs_agree_with_a_table_of_every_place(step):
    tracks = [step * np.array(hops, np.uint32) for hops in ([4, 5, 6], [0, 1, 7, 9, 10], [2])]
    places = np.concatenate([first_place(track) + hops.astype(int) for track, hops in enumerate(tracks)])
    runs = Runs.of(tracks, step)
    np.testing.assert_array_equal(runs.places_of(np.arange(len(places))), places)
    asked = (first_place(np.arange(3))[:, None] + np.arange(-4, 40)).ravel()
    covering = {place + within: row for row, place in enumerate(places.tolist()) for within in range(step)}
    rows, is_stored = runs.rows_at(asked)
    assert dict(zip(asked[is_stored].tolist(), rows[is_stored].tolist(), strict=True)) == covering
