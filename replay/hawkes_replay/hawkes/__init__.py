"""The Hawkes process itself: kernels, simulator, scenarios, theory and the likelihood fit."""
