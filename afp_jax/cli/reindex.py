"""Usage: afp reindex --index=DIR [--model=MODEL] [--storage=int4|int8|compact|tiny|float32]
                   [--bundle=hrr|sum|decimate|none --block=M] [--drop_missing]

Fingerprints the tracks' files again, for another model or storage. What is not named stays as it is. With none of
these flags, an index of a shipped model moves to the newest of its method.

The index answers as before until every track is ready, and the same command resumes a run that was stopped. Files that
are gone are named, and then the index stays as it was.

Example:
  afp reindex --index=music.afp
"""

import logging

from absl import flags

from afp_jax.cli import common
from afp_jax.index.reindex import NO_BUNDLE
from afp_jax.store.encoding.bundles import BUNDLES
from afp_jax.store.encoding.layout import STORAGES

log = logging.getLogger("afp_jax")


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    flags.DEFINE_string("model", None, common.MODEL_HELP, flag_values=values)
    flags.DEFINE_enum("storage", None, list(STORAGES), "How vectors are stored.", flag_values=values)
    flags.DEFINE_enum("bundle", None, [*BUNDLES, NO_BUNDLE], "Stores one vector for a block.", flag_values=values)
    flags.DEFINE_integer("block", None, "The segments in a bundle.", flag_values=values)
    drop_help = "Remove the tracks whose files are gone or cannot be used, and move the others."
    flags.DEFINE_bool("drop_missing", False, drop_help, flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    index = common.open_index(values)
    options = {name: getattr(values, name) for name in ("model", "storage", "bundle", "block", "drop_missing")}
    status = common.report(values, index, index.reindex(**options, progress=True))
    if status:
        advice = "bring those files back, or add --drop_missing to go on without their tracks"
        log.error("%s: stays as it was; %s", index.path, advice)
    return status
