"""Background work: advance monitors, deliver webhooks, sweep for work left behind."""
