"""Usage: afp prepare --dataset=DIR [--kind=music|speech|noise|responses] [--rate=HZ] FOLDER

Decodes a folder once into a TFDS data set, which `afp train` takes in place of the folder and reads as it goes. Files
that cannot be read are named, counted and skipped. One DIR can hold a data set of each kind. If it is stopped, the
same command goes on. Linux only.

Example:
  afp prepare --dataset=data/fma fma_large
"""

import logging
import os
from pathlib import Path

from absl import flags

from afp_jax.cli import common, output
from afp_jax.training.data.recordings import KINDS

log = logging.getLogger("afp_jax")


def define_flags(values: flags.FlagValues) -> None:
    flags.DEFINE_string("dataset", None, "A folder, or a gs:// path. Required.", flag_values=values)
    common.define_ray_flag(values)
    flags.DEFINE_enum("kind", "music", KINDS, "Responses are of rooms or of microphones.", flag_values=values)
    rate_help = "Best the model's own: 16000 for the default method, 22050 for lstm-autoencoder, and else 8000."
    flags.DEFINE_integer("rate", 16_000, rate_help, 1000, 192_000, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.need_arguments(arguments, "folder")
    common.refuse_arguments(arguments[1:])
    dataset = common.location(values, "dataset")

    from afp_jax.training.data import datasets  # Seconds of imports, which --help should not wait for.

    folder = Path(os.path.expanduser(arguments[0]))
    stored, skipped = datasets.prepare(folder, dataset, values.kind, values.rate, log.warning, values.ray is not None)
    print(output.plain(f"{output.count(stored, 'file')} stored in {dataset}, {skipped:,} skipped."))
    return 0
