"""SaTScan's parameter file."""
