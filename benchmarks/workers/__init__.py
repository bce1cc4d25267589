"""How soon a search reaches a target when several workers evaluate, and evaluations differ in length."""
