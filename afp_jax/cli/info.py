"""Usage: afp info --index=DIR

Shows an index's format, model, storage and size, and says when a newer model is shipped.

Example:
  afp info --index=music.afp
"""

import dataclasses

from absl import flags

from afp_jax.cli import common, output

define_flags = common.define_index_flags


def run(values: flags.FlagValues, arguments: list[str]) -> int:
    common.refuse_arguments(arguments)
    info = common.open_catalogue(values).info()
    if values.format == "jsonl":
        output.print_json(dataclasses.asdict(info))
        return 0
    lines = {
        "tracks": f"{info.tracks:,}",
        "audio": output.duration(info.seconds),
        "fingerprints": f"{info.fingerprints:,}",
        "size": f"{info.bytes / 1e6:,.1f} MB, and the model",
        "model": output.plain(f"{info.method} {info.model[:12]}"),
        "confidence": "fitted to the model" if info.calibration == "fitted" else "the default, not fitted to the model",
        "storage": f"{info.storage}, bundled by {info.bundle} in blocks of {info.block}"
        if info.bundle
        else info.storage,
        "format": info.format,
    }
    for name, value in lines.items():
        print(f"{name:14}{value}")
    if info.newer_model:
        print(f"\nA newer default model of {info.method} is shipped. `afp reindex` moves the index to it.")
    return 0
