"""Streams: their settings, their calendar and their observations."""
