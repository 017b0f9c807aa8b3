"""How a fingerprint becomes stored bytes: the layout of a row, its quantisers, and bundles."""
