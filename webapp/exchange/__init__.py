"""Data on its way out: signal files, FHIR, and all of a patient's data."""
