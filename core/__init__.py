"""The statistics. No I/O, no web, no SQL, no Redis."""
