"""Usage: afp check --index=DIR

Verifies the model, the database and every stored fingerprint, and names the tracks that are damaged. Indexing those
again repairs them. The exit status is 1 if anything is damaged.

Example:
  afp check --index=music.afp
"""

import dataclasses

from absl import flags

from afp_jax.cli import common, output

define_flags = common.define_index_flags


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    index = common.open_catalogue(values)
    damage = index.check()
    if values.format == "jsonl":
        for one in damage:
            output.print_json(dataclasses.asdict(one))
    elif damage:
        print(f"{output.count(len(damage), 'track')} to index again with `afp index`:")
        for one in damage:
            print(output.plain(f"{one.track}  ({one.cause})"))
    else:
        print(f"No damage in {output.count(index.info().tracks, 'track')}.")
    return int(bool(damage))
