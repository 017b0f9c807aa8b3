"""The index on disk: tracks in SQLite, fingerprints in immutable shards."""
