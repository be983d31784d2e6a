"""Trains the default detector's network: `python -m ecg.detect.training DATA`."""
