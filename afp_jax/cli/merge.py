"""Usage: afp merge --index=DIR [--parts=N] OTHER_INDEX...

Copies the tracks of other indexes into DIR, which is created if it does not exist. All must have one model, storage
and bundling. Where two hold a track of the same name, the later one's replaces the earlier one's. Either side may
be a catalogue in parts, so this also splits an index, and changes the number of parts.

Example:
  afp merge --index=music.afp jazz.afp folk.afp
"""

import functools
import os
from pathlib import Path

from absl import flags

from afp_jax.cli import common
from afp_jax.index import Index
from afp_jax.index.parts import folders
from afp_jax.index.parts.api import Parts
from afp_jax.store.folder import is_vacant


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_parts_flag(values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    parts, folder = common.parts(values), common.folder(values, "index")
    common.need_arguments(paths, "index to merge")
    sources = [Path(os.path.expanduser(path)) for path in paths]
    others = [index for path in sources for index in Parts(path, folders.count_in(path)).indexes()]
    if parts.is_vacant() if parts else is_vacant(folder):
        info = others[0].info()
        create = parts.create if parts else functools.partial(Index.create, folder)
        create(model=others[0].path, storage=info.storage, bundle=info.bundle, block=info.block)
    index = parts or Index.open(folder)
    return common.report(values, index, index.merge(others))
