"""Knox's statistics: pairs of events that are close in both space and time."""
