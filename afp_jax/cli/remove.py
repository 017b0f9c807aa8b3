"""Usage: afp remove --index=DIR TRACK...

Removes tracks from an index and frees their space. A TRACK is a name that `afp list` shows, a path to the same
file, or a folder, for all the tracks in it. The audio files are not touched, and need not exist.

Example:
  afp remove --index=music.afp ~/Music/demo.flac
"""

from absl import flags

from afp_jax.cli import common

define_flags = common.define_index_flags


def run(values: flags.FlagValues, tracks: list[str]) -> int:
    common.need_arguments(tracks, "track to remove")
    index = common.open_catalogue(values)
    return common.report(values, index, index.remove(tracks))
