"""A measured outcome."""
