"""Places, maps, and the zones in which clusters are looked for."""
