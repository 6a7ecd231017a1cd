"""How often a model is right, measured through the analysis that users run."""
