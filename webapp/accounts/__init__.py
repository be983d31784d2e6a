"""Signing in, and knowing who is calling."""
