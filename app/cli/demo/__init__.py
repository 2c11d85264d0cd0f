"""The demo's synthetic city."""
