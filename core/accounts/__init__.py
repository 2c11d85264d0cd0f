"""The account of each outbreak: where it is, since when, how large, and whether it goes on."""
