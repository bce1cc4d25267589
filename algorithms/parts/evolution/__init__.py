"""Evolution strategies, differential evolution, and the populations of the early cooperative methods."""
