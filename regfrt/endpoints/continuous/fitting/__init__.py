"""What the estimators of a continuous endpoint compute outside the engines."""
