"""Errors, parameters, threads, vector loops and the optimiser."""
