"""Tests, comparison, selection, intervals and declustering."""
