"""Inversions of public field data."""
