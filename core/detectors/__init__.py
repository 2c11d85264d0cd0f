"""Detectors: what they all offer, their registry, and one method to a file."""
