"""A censored time: its restricted mean, survival or incidence at a time, and hazard ratio."""
