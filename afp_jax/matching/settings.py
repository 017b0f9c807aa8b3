"""The settings of the decoder. A stored calibration was fitted with these values, so they are not users' options."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Settings:
    """Costs are in nats, like the log-likelihood ratios that they are weighed against.

    Attributes:
      hits: The stored rows that the lookup returns for one window. More find fainter queries, and take longer.
      alignments: The alignments that are scored in one window.
      exact_rows: A catalogue of more rows is scanned in its sketch, which is faster and misses the faintest queries.
      stop_log_odds: Log odds that end the search of a window at once. A first look has met a weaker cohort than the
        calibration expects, so this lies far above the threshold of a match.
      new_warp: Log odds from which another warp of a track competes. While a speed slides, each fits only a part.
      doubtful: From these log odds on, a track may be right and is followed.
      ridge: It limits the whitening of a query. A lower value removes more of what repeats, and amplifies more noise.
      novelty: A segment counts half if this much of its length is left after whitening.
      prior_weight: A run counts as if it had this many more segments that said nothing. It offsets the luck of short
        runs, of which there are many.
      cohort_size: The number of unrelated alignments that show what chance gives to a window.
      heard: A track goes on while its z-score stays over this on average. A lower level bears more speech, and
        overruns.
      enter: The cost of entering a track, and of jumping within it.
      drift: The cost of moving to an alignment nearby.
      drift_seconds: A larger move is a jump, which starts a new play. A smaller one is lost data or a cut pause.
      window_seconds: The sound that one search takes. A longer clip is searched in windows that overlap by half.
      step_seconds: The time between two searches of a stream. A shorter step finds sooner, and costs more.
      lag_seconds: A track that comes back on its line within this time is still the same play. It is the delay with
        which a stream's plays are reported.
    """

    hits: int = 400
    alignments: int = 64
    exact_rows: int = 1 << 17
    stop_log_odds: float = 8.0
    new_warp: float = 5.6
    doubtful: float = -3.0
    ridge: float = 0.5
    novelty: float = 0.3
    prior_weight: float = 5.0
    cohort_size: int = 5
    heard: float = 1.5
    enter: float = 20.0
    drift: float = 6.0
    drift_seconds: float = 1.5
    window_seconds: float = 12.0
    step_seconds: float = 3.0
    lag_seconds: float = 9.6
