"""How a method's questions are answered and entered in the ledger: by a built-in function, or through a source."""
