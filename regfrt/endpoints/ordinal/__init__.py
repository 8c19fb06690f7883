"""An outcome on an ordered scale: a hierarchy of one component."""
