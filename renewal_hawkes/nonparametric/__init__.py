"""Histogram and kernel estimates, and their bandwidths."""
