"""The `afp` command: one absl module for each subcommand."""
