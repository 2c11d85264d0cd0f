"""Keeping monitors up to date."""
