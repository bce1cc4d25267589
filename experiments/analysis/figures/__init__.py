"""From runs and numbers to figures."""
