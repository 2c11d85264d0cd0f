"""Baselines: what each region would count with no outbreak."""
