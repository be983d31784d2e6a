"""Review by morphology, and the corrections made there and in the viewer."""
