"""From the figures in a table to the new cases of each cell."""
