"""The timings of docs/performance.md. Each part is a module whose `main` prints a Markdown table."""
