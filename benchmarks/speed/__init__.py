"""The timings of docs/evidence/. Each part is a module whose `main` prints a Markdown table."""
