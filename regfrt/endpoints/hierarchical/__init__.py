"""Several outcomes in order of importance, on which pairs of subjects are compared."""
