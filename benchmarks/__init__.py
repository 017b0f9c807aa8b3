"""Commands that measure afp-jax: its `accuracy`, its `speed`, and the claims of its `papers`."""
