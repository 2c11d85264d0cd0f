"""What people hear of alarms, and what they do about them."""
