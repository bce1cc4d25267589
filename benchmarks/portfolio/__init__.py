"""How well the portfolio optimises functions that return a number, beside other packages and our other methods."""
