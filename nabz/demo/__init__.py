"""Demo clinics and their simulated devices."""
