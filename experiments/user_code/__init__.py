"""Finding, identifying and carrying a user's code."""
