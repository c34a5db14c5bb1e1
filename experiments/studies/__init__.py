"""Derivatives, learned settings, uncertainty and clusters."""
