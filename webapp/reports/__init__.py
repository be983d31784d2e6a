"""The arrhythmia report, as a page and a PDF."""
