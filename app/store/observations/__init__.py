"""A stream's counts and cases: writing, reading and expiry."""
