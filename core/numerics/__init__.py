"""Arrays, vector instructions, ring buffers and random draws. Nothing here knows of diseases."""
