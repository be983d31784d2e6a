"""Trainers of the published classifiers."""
