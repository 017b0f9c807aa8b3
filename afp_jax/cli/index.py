"""Usage: afp index --index=DIR [--model=MODEL] [--storage=int4|int8|compact|tiny|float32]
                 [--bundle=hrr|sum|decimate --block=M] [--stream=N] PATH...

Creates an index, or adds to it. A PATH is a file, or a folder that is read recursively. Run it again at any time:
unchanged files are skipped, changed ones replaced, and moved ones followed.

Example:
  afp index --index=music.afp ~/Music
"""

from absl import flags

from afp_jax.cli import common
from afp_jax.errors import StoreError
from afp_jax.loading.sources import is_named
from afp_jax.machine import cluster
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.store.bundles import BUNDLES
from afp_jax.store.folder import is_vacant
from afp_jax.store.layout import KEYS, STORAGES


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_distributed_flag(values)
    common.define_stream_flag(values)
    model_help = f"{common.MODEL_HELP} Fixed when the index is created."
    flags.DEFINE_string("model", DEFAULT_METHOD, model_help, flag_values=values)
    storage_help = "How vectors are stored: int4 for the default model and int8 for others, unless set. Fixed likewise."
    flags.DEFINE_enum("storage", None, list(STORAGES), storage_help, flag_values=values)
    flags.DEFINE_enum("bundle", None, BUNDLES, "Stores one vector for a block. Fixed likewise.", flag_values=values)
    flags.DEFINE_integer("block", None, "The segments in a bundle: 2 unless set. Fixed likewise.", flag_values=values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    kind, folder = common.locate_index(values)
    common.need_arguments(paths, "file or folder to index")
    if is_vacant(folder):
        index = kind.create(
            folder, model=values.model, storage=values.storage, bundle=values.bundle, block=values.block
        )
    else:
        index = kind.open(folder)
        info = index.info()
        if values["model"].present and not is_named(values.model, info.method, info.model):
            raise StoreError(f"{folder}: was created with another model; leave out --model, or use `afp reindex`")
        for name in ("storage", "bundle", "block"):
            if values[name].present and (fixed := getattr(info, name)) not in (values[name].value, KEYS):
                raise StoreError(f"{folder}: its {name} is {fixed or 'none'}; leave out --{name}, or use `afp reindex`")
    status = common.report(values, index, index.add(paths, progress=True, stream=values.stream))
    if cluster.has_joined():
        cluster.wait_for_all()
    return status
