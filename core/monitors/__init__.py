"""Monitors: a baseline, a detector and a threshold, stepped over a stream."""
