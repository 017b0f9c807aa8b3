"""The fingerprinting methods, their stored form, and the shipped weights."""
