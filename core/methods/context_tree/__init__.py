"""Probabilistic context neighbourhood trees of binary lattices."""
