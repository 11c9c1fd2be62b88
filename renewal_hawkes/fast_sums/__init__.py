"""Sums over all earlier events, in linear time."""
