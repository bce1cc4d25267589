"""What a search has found so far: the ledger, with its trace and its history."""
