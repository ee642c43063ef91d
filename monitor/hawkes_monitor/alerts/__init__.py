"""Alert rules, the levels they learn and what they say. Pure, like the engine."""
