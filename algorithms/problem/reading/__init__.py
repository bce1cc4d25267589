"""Reading outcomes as costs, residuals and constraints, and judging which points are feasible."""
