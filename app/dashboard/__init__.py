"""The web page, and the same pictures as a file."""

from pathlib import Path

STATIC = Path(__file__).with_name("static")
