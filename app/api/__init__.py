"""HTTP routes, one file to a resource."""
