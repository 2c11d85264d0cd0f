"""Bytes to validated rows."""
