"""Programs that open one file each, in a process of its own. `confined.py` runs them."""
