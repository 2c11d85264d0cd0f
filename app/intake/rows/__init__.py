"""From a table to a stream's observations or a map's regions."""
