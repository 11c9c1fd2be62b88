"""Tests, comparison, selection, intervals, declustering, forecasts and plots."""
