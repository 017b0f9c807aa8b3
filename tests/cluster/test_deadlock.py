"""FFTs that run side by side finish. `make colab` runs this on a jaxlib whose own FFTs can deadlock."""

import os
import sys

import pytest

from tests.cluster.processes import python

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("work", "devices", "rounds"), [("fingerprint", 1, 400), ("fingerprint", 2, 50), ("train", 2, 50)]
)
def test_every_round_finishes(work, devices, rounds, monkeypatch):
    if colab := os.environ.get("COLAB_ENVIRONMENT"):
        monkeypatch.setattr(sys, "executable", f"{colab}/bin/python")
    assert int(python(devices, "-m", "tests.cluster.side_by_side", work, rounds).stdout) == rounds
