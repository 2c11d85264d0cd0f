"""Dates, numbers and other single values, as people write them."""
