"""From a table as an agency lays it out to one row for each observation."""
