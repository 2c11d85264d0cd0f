"""Routes, one file to a resource."""
