"""The model of where the signals are, which `gmk` fits on masked p-values and `ihw` on the other folds."""
