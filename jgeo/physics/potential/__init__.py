"""Gravity and magnetics: the prism's kernel, and the ways to multiply by it."""
