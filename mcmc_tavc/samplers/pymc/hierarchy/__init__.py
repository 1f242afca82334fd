"""Finding the hierarchies in a PyMC model's graph, and rewriting them. It imports PyMC."""
