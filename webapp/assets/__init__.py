"""Scripts that come with Python packages."""
