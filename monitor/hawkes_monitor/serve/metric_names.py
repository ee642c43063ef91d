"""The gauges of a symbol: name, the view or record field behind it, and help."""

BLOCK_GAUGES = {
    "hawkes_block_branching_ratio": ("n", "The paper's estimate for the last block, if it is ok."),
    "hawkes_block_branching_ratio_low": ("n_low", "10% bootstrap quantile of the block estimate."),
    "hawkes_block_branching_ratio_high": (
        "n_high",
        "90% bootstrap quantile of the block estimate.",
    ),
    "hawkes_block_corrected_ratio": (
        "n_corrected",
        "The block estimate without finite-window bias.",
    ),
    "hawkes_block_corrected_ratio_low": ("n_corrected_low", "Low end of its 80% band."),
    "hawkes_block_corrected_ratio_high": ("n_corrected_high", "High end of its 80% band."),
    "hawkes_block_mean": ("mean", "Mean of the last block's window counts."),
    "hawkes_block_variance": ("variance", "Variance of the last block's window counts."),
}
WINDOW_GAUGES = {
    "hawkes_rolling_branching_ratio": ("n", "The estimate over the last block's worth of windows."),
    "hawkes_event_rate_hertz": ("rate", "Mid changes a second in the last closed window."),
    "hawkes_mid_price": ("price", "The last mid price."),
}
LIVE_GAUGES = {
    "hawkes_rolling_mean": ("mean", "Mean of the rolling window counts."),
    "hawkes_rolling_variance": ("variance", "Variance of the rolling window counts."),
    "hawkes_event_time_seconds": ("time", "The clock of the symbol's stream, as Unix time."),
    "hawkes_unusualness_ratio": (
        "unusualness",
        "The highest ratio of a measure to its alert level.",
    ),
    "hawkes_alert_warm_up_ratio": (
        "warm_up",
        "Share gathered of the history that learned levels need.",
    ),
}
SCALE = "hawkes_scale_branching_ratio", "The rolling estimate for another window size."
FIRING = "hawkes_alert_firing", "1 while the market alert fires."
