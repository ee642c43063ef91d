"""Stage 2: from accepted quotes to counts and prices in the bins that are still open."""
