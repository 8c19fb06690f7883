"""What the estimators of a rate ratio compute outside the engines."""
