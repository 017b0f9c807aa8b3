"""Training: data, the step, the loop with its checkpoints, and calibration."""
