"""How few evaluations a least-squares fit takes, beside SciPy and DFO-LS."""
