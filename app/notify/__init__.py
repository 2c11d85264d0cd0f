"""The ways in which messages reach subscribers."""
