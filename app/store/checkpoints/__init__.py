"""Monitors' saved states, in SQL and in Redis."""
