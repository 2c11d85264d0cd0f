"""Commands, and the supervisor of the embedded mode."""
