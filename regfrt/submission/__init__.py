"""The submission package, and the reanalysis of a package or a run."""
