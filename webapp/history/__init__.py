"""Charts of a patient's heart over time."""
