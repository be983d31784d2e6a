"""The central station: all of a clinician's live patients on one screen."""
