"""The published classifiers. Each module lists its departures from the paper."""
