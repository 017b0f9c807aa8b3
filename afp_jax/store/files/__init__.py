"""The files of an index: the database with its records, the shards, and their manifests."""
