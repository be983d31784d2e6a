"""The doctor's patient list, and a patient's record."""
