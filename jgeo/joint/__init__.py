"""Schemes that tie problems together."""
