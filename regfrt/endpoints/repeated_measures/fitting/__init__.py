"""What the MMRM and the imputations compute outside the engines."""
