"""What the estimators of a binary endpoint compute outside the engines."""
