"""Pure numpy on counts: the estimator, its intervals and its diagnostics."""
