# SIMULATED. These are not the ticks of 6 May 2010.
# The times follow the CFTC and SEC report on that day. Rates, branching ratios and prices are
# chosen to resemble it. docs/simulator.md explains the keys.
version: 1
start: 2010-05-06T09:30:00
zone: America/New_York
duration_s: 23405  # just past the close, so that the last block is whole
seed: 2010
symbols:
  ES-simulated:
    kernel: {shape: exp, beta: 2}
    tick: 0.25
    phases:
      - {at: "09:30", n: 0.5, rate: 5, ramp: true, price: 1160}
      - {at: "10:30", n: 0.5, rate: 4, price: 1158}
      - {at: "13:00", n: 0.5, rate: 4, ramp: true, price: 1151}
      - {at: "14:31", n: 0.56, rate: 5, price: 1130}
      # A large sell program starts.
      - {at: "14:32", n: 0.65, mu: 2.4, ramp: true, price: 1129}
      # The fall of over 5% in four and a half minutes.
      - {at: "14:41", n: 0.86, mu: 2.8, ramp: true, price: 1116}
      - {at: "14:45:27", n: 0.95, mu: 3.2, price: 1056}
      # Trading is paused for five seconds.
      - {at: "14:45:28", halt: true, price: 1056}
      - {at: "14:45:33", n: 0.93, mu: 3.2, ramp: true, price: 1058}
      - {at: "14:50", n: 0.88, mu: 3, ramp: true, price: 1092}
      # Most of the fall is recovered.
      - {at: "15:00", n: 0.72, mu: 2.4, ramp: true, price: 1113}
      - {at: "15:20", n: 0.56, rate: 4.5, price: 1120}
      - {at: "15:59", n: 0.56, rate: 4.5, price: 1123}
