"""A patient's recordings and their summaries."""
