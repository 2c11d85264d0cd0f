"""The questions about a file that only the stored data can raise."""
