"""What monitors find: clusters, steps and alarms."""
