"""What both the portal and the workers do to the records."""
