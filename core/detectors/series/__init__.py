"""Detectors that judge each zone's counts by themselves, with no baseline."""
