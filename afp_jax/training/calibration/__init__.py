"""Fits a model's confidence to searches for held-out clips."""
