"""Files sent by page or API, and the spot check of a short strip."""
