"""Pure numpy on counts: the estimator, its diagnostics and the measures that rules watch."""
