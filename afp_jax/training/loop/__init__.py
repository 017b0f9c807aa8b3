"""The training step and the loop around it, with the optimiser, checkpoints and metrics."""
