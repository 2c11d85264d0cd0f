"""What is kept of hospital messages, besides the cases that they make."""
