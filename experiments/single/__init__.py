"""Inversions of one synthetic data set."""
