"""Stage 5: alert rules, the levels that they learn and what they say."""
