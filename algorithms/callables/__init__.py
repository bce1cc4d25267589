"""A user's Python callable: whose code it is, a hash of all that it reaches, and a pickle that carries its state."""
