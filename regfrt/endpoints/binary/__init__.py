"""An outcome that happens or does not."""
