"""Tomography, alone and with gravity."""
