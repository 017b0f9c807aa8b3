"""Measures the time and the memory that indexing takes."""
