"""Detectors: one method to a file."""
