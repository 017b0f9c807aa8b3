"""Usage: afp export --index=DIR --output=DIR

Writes an index's fingerprints as NumPy files with a row for each: vectors.npy and codes.npy, or keys.npy; and
track_ids.npy and times.npy. tracks.csv and tracks.jsonl list the tracks by their ids.

Example:
  afp export --index=music.afp --output=arrays
"""

from absl import flags

from afp_jax.cli import common, output


def define_flags(values: flags.FlagValues) -> None:
    common.define_index_flags(values)
    flags.DEFINE_string("output", None, "A folder that is new or empty. Required.", flag_values=values)


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    folder = common.folder(values, "output")
    rows = common.open_index(values).export(folder, progress=True)
    if values.format == "jsonl":
        output.print_json({"output": str(folder), "fingerprints": rows})
    else:
        print(output.plain(f"{folder} holds {output.count(rows, 'fingerprint')}."))
    return 0
