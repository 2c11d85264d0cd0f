"""Detectors of counts on a map, one to a file."""
