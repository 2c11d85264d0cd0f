"""The simulations and real-data runs behind docs/validation.md."""
