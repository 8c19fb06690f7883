"""Evidence that an installed copy computes the right numbers."""
