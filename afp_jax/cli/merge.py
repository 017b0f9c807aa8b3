"""Usage: afp merge --index=DIR OTHER_INDEX...

Copies the tracks of other indexes into DIR, which is created if it does not exist. All must have one model, storage
and bundling. Where two hold a track of the same name, the later one's replaces the earlier one's.

Example:
  afp merge --index=music.afp jazz.afp folk.afp
"""

from absl import flags

from afp_jax.cli import common
from afp_jax.index import Index
from afp_jax.store.folder import is_vacant

define_flags = common.define_index_flags


def run(values: flags.FlagValues, paths: list[str]) -> int:
    folder = common.folder(values, "index")
    common.need_arguments(paths, "index to merge")
    others = [Index.open(path) for path in paths]
    if is_vacant(folder):
        info = others[0].info()
        Index.create(folder, model=others[0].path, storage=info.storage, bundle=info.bundle, block=info.block)
    index = Index.open(folder)
    return common.report(values, index, index.merge(others))
