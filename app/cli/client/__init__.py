"""Sending to a running service."""
