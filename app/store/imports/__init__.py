"""Each accepted request: storing its rows, listing it, and taking it back."""
