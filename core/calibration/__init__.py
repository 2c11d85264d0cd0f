"""Thresholds that keep a promised rate of false alarms."""
