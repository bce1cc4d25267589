"""How a search ends: its budget, and the rules that stop it sooner."""
