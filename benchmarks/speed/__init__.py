"""The timings of docs/evidence/performance.md. Each part is a module whose `main` prints a Markdown table."""
