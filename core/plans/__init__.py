"""What is fixed before a monitor's first step: its settings, their defaults, and its zones."""
