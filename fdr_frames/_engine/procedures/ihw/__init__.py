"""Independent hypothesis weighting: deal the folds, fit a model on the others, weight, and test."""
