"""What the estimators of wins and losses compute outside the engines."""
