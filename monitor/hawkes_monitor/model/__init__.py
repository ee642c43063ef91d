"""The words that both packages share: quotes, records, times, prices, hours and errors."""
