"""A number of events in a time at risk."""
