"""Analyses: questions asked once, of a stream as it stands."""
