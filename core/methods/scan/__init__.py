"""Scan statistics: the models, the searches and their Monte Carlo tests.

The `scan` detector and the `scan` analysis both build on these.
"""
