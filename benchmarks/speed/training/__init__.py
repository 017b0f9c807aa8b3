"""Measures what a step of training costs."""
