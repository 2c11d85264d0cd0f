"""The statistical methods that detectors and analyses are built from."""
