"""Usage: afp backup --index=DIR FOLDER

Copies an index into a new folder, and verifies the copy. It is safe while another command writes to the index. The
copy is an index like any other, so to restore it, put it in the place of the first.

Example:
  afp backup --index=music.afp /mnt/spare/music.afp
"""

import dataclasses

from absl import flags

from afp_jax.cli import common, output

define_flags = common.define_index_flags


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.need_arguments(arguments, "folder for the copy")
    common.refuse_arguments(arguments[1:])
    copy = common.open_index(values).backup(arguments[0])
    if values.format == "jsonl":
        output.print_json(dataclasses.asdict(copy.info()))
    else:
        print(f"Copied {output.count(copy.info().tracks, 'track')} to {output.plain(str(copy.path))}.")
    return 0
