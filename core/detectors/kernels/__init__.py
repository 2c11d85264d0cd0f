"""The compiled parts of the area detectors."""
