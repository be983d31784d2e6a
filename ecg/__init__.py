"""ECG analysis: arrays in, results out."""
