"""Measures indexes on distorted clips of their music, or on labelled clips. The names here are public."""

from afp_jax.evaluation.report import Report
from afp_jax.evaluation.rows import Rate, Row
from afp_jax.evaluation.run import evaluate

__all__ = ["Rate", "Report", "Row", "evaluate"]
