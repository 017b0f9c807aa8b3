"""Usage: afp index --index=DIR [--model=MODEL] [--storage=int4|int8|compact|tiny|float32]
                 [--bundle=hrr|sum|decimate --block=M] [--stream=N] [--channel=N] [--fields=TABLE.csv] PATH...

Creates an index, or adds to it. A PATH is a file, an M3U playlist, or a folder that is read recursively. Run it again
at any time: unchanged files are skipped, changed ones replaced, and moved ones followed.

Example:
  afp index --index=music.afp ~/Music
"""

from absl import flags

from afp_jax.audio.decoding.opening import naming, printable
from afp_jax.audio.inputs import playlists
from afp_jax.cli import common
from afp_jax.errors import StoreError
from afp_jax.index import Index, fields
from afp_jax.loading.sources import is_named
from afp_jax.machine import cluster
from afp_jax.methods.registry import DEFAULT_METHOD
from afp_jax.store.encoding.bundles import BUNDLES
from afp_jax.store.encoding.layout import KEYS, STORAGES
from afp_jax.store.folder import is_vacant


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    common.define_distributed_flag(values)
    common.define_ray_flag(values)
    common.define_parts_flag(values)
    common.define_stream_flag(values)
    list_help = "A text file with a path on each line, or - to read those from standard input."
    flags.DEFINE_string("list", None, list_help, flag_values=values)
    fields_help = "A CSV file with a column of tracks, and one for each field of your own. It needs no PATH."
    flags.DEFINE_string("fields", None, fields_help, flag_values=values)
    flags.DEFINE_string("encoding", None, "The encoding of --fields, if it is not Unicode.", flag_values=values)
    model_help = f"{common.MODEL_HELP} Fixed when the index is created."
    flags.DEFINE_string("model", DEFAULT_METHOD, model_help, flag_values=values)
    storage_help = "How vectors are stored: int4 for the default model and int8 for others, unless set. Fixed likewise."
    flags.DEFINE_enum("storage", None, list(STORAGES), storage_help, flag_values=values)
    flags.DEFINE_enum("bundle", None, BUNDLES, "Stores one vector for a block. Fixed likewise.", flag_values=values)
    flags.DEFINE_integer("block", None, "The segments in a bundle: 2 unless set. Fixed likewise.", flag_values=values)


def run(values: flags.FlagValues, paths: list[str]) -> int:
    parts, folder = common.parts(values), common.folder(values, "index")
    if values.list is None and values.fields is None:
        common.need_arguments(paths, "file or folder to index")
    if values.fields is not None:
        if cluster.has_joined():
            raise flags.Error("--fields takes no --distributed; run it on the folder of the parts alone")
        fields.read(values.fields, values.encoding)  # A fault of the table is named before hours of work.
    paths = paths + _listed(values)
    options = {name: getattr(values, name) for name in ("model", "storage", "bundle", "block")}
    if (parts.is_vacant() if parts else is_vacant(folder)) and (paths or values.list):
        index = parts.create(**options) if parts else Index.create(folder, **options)
    else:
        index = parts or Index.open(folder)
        info = (parts.first() if parts else index).info()
        if values["model"].present and not is_named(values.model, info.method, info.model):
            raise StoreError(f"{folder}: was created with another model; leave out --model, or use `afp reindex`")
        for name in ("storage", "bundle", "block"):
            if values[name].present and (fixed := getattr(info, name)) not in (values[name].value, KEYS):
                raise StoreError(f"{folder}: its {name} is {fixed or 'none'}; leave out --{name}, or use `afp reindex`")
    outcomes = index.add(paths, progress=True, stream=values.stream, channel=values.channel)
    if values.fields is not None:
        is_told = {outcome.track for outcome in outcomes if outcome.status != "unchanged"}
        more = {one.track: one for one in index.set_fields(values.fields, encoding=values.encoding)}
        outcomes = [one for one in outcomes if one.track in is_told or one.track not in more]
        outcomes += [one for one in more.values() if one.track not in is_told]
    status = common.report(values, index, outcomes)
    if cluster.has_joined():
        cluster.wait_for_all()
    return status


def _listed(values: flags.FlagValues) -> list[str]:
    if values.list is None:
        return []
    with naming(printable(path := common.folder(values, "list"))):
        return playlists.lines(common.standard_input().read() if values.list == "-" else path.read_bytes())
