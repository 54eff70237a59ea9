"""The scheduled batch that plans groups and predictors."""
