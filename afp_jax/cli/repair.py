"""Usage: afp repair --index=DIR [--model=MODEL]

Rebuilds a database that is lost, damaged or out of date from the shards, and puts a lost model back. It needs none of
the audio files. Each track whose fingerprints are lost is named, and the exit status is then 1.

Example:
  afp repair --index=music.afp
"""

from absl import flags

from afp_jax.cli import common
from afp_jax.index import Index


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    model_help = "Another copy of the index's model, if its own is lost and it is not a shipped one."
    flags.DEFINE_string("model", None, model_help, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    outcomes = Index.repair(common.folder(values, "index"), model=values.model)
    return common.report(values, common.open_index(values), outcomes)
