# The settings under which the folders beside this file were written.
alerts:
  rules:
    - {measure: activity, severity: critical, share: 0.85}
    - {measure: branching_ratio, severity: critical, share: 0.05, hold_s: 20}
    - {measure: branching_ratio, severity: warning, share: 1, hold_s: 20}
symbols:
  "FAST*": {estimator: {window_s: 5}}
