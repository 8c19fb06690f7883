"""What the estimators of a time to an event compute outside the engines."""
