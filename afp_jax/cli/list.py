"""Usage: afp list --index=DIR

Lists the tracks of an index, with their lengths.

Example:
  afp list --index=music.afp --format=jsonl
"""

from absl import flags

from afp_jax.cli import common, output

define_flags = common.define_index_flags


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    for track in common.open_catalogue(values).tracks():
        if values.format == "jsonl":
            output.print_json(track.to_json())
        else:
            print(f"{output.clock(track.seconds):>9}  {output.label(track)}")
    return 0
