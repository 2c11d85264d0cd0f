"""What happens to the rows of a post once its file has been read."""
