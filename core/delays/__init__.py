"""Late reports: how long cases take to be reported, and how many are still to come."""
