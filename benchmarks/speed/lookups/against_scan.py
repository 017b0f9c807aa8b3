"""Sets the default search, with its scan, beside the settings of FAISS that come nearest to its top1."""

import time
from collections.abc import Callable, Mapping

from afp_jax.lookup.base import Lookup
from afp_jax.matching.settings import Settings
from benchmarks.common.tables import print_header, print_row
from benchmarks.speed.lookups.tuning import Trial

HITS = (Settings.hits, 20 * Settings.hits)  # More neighbours let the votes of faint segments add up.
PROBES = (400, 1600, 6400, 25_600, 102_400)  # A clip's segments share these. The last reads nearly all of 4,096 lists.


def compare(trial: Trial, condition: str, lookups: Mapping[str, Callable[[int], Lookup]]) -> None:
    """Each lookup gets more probes until it is level. Flat search shares one pass among all clips, to its advantage."""
    print_header(f"`{condition}`", "neighbours for a clip", "probes", "top1", "ms for a clip")
    ours = trial.run(None, condition)
    print_row("the default search", "", "", ours.top1, ours.milliseconds)
    for name, at_effort in lookups.items():
        for hits in HITS:
            trial.settings = Settings(hits=hits)
            for probes, point in trial.rising(at_effort, PROBES, condition, ours.top1):
                print_row(f"`{name}`", hits, probes, point.top1, point.milliseconds)
    trial.settings, start = Settings(hits=HITS[-1]), time.perf_counter()
    top1 = trial.flat(condition).top1
    print_row("`Flat`", HITS[-1], "", top1, 1000 * (time.perf_counter() - start) / len(trial.asked[condition]))
    trial.settings = Settings()
