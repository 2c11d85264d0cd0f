"""From a table and its plan to a stream's observations. Nothing here guesses."""
