"""How well cc-portfolio-2 optimises functions that return a number, beside other packages and our other methods."""
