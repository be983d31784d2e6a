"""What a patient sees and writes, and the care team's side of it."""
