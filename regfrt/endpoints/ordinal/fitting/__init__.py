"""What the estimators of an ordinal endpoint compute outside the engines."""
