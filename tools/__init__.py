"""Benchmarks, accuracy plots and other programs for developers. None is installed."""
