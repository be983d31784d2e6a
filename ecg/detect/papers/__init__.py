"""The published detectors."""

METHODS: dict = {}
