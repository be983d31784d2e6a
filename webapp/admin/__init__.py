"""A clinic admin's pages: people, patients, devices and settings. No ECG and no findings."""
