"""The machinery behind `decode`, `arrays`, `files` and `tags`: two decoders, containers, and the downmix."""
