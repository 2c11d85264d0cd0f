"""Files named on the command line."""
