"""Every shipped model, as MODEL.npz. `store` reads and writes them."""
