"""The formats of single makers and of resting ECG carts, one to a file."""
