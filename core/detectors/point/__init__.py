"""Detectors of single cases, one to a file."""
