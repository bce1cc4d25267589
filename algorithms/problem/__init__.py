"""The user's problem in the user's terms, and how it becomes a finite box and one number to minimise."""
