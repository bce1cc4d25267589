"""The three ideas of cc-portfolio: `learning`, `staffing` and `earnings`."""
