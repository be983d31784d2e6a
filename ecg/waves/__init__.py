"""The wave network: P, QRS and T waves, beats and rhythms from a few seconds of any one lead.

This package is plain NumPy, so a web process may use it. docs/models/waves.md is the model card.
"""
