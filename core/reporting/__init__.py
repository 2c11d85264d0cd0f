"""Who has reported: the one model of a feed, which stands ahead of every baseline."""
