"""From bytes to a table of raw values, one file to a format."""
