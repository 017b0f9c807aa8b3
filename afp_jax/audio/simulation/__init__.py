"""Synthetic music, noise and rooms, and the degradation pipeline that training and evaluation share."""
