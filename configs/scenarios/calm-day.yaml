# SIMULATED. An uneventful trading day of two markets: busier at the open and the close.
# docs/simulator.md explains the keys.
version: 1
start: 2010-04-15T09:30:00
zone: America/New_York
duration_s: 23405  # just past the close, so that the last block is whole
seed: 1
symbols:
  ES-simulated:
    kernel: {shape: exp, beta: 2}
    price: 1205
    tick: 0.25
    phases:
      - {at: "09:30", n: 0.45, rate: 4, ramp: true, price: 1205}
      - {at: "12:30", n: 0.45, rate: 2.5, ramp: true, price: 1209}
      - {at: "15:55", n: 0.45, rate: 3.5, price: 1207}
  SPY-simulated:
    kernel: {shape: power, epsilon: 0.8, tau0: 0.1}
    price: 121
    tick: 0.01
    phases:
      - {at: "09:30", n: 0.6, rate: 7, ramp: true, price: 121}
      - {at: "12:30", n: 0.6, rate: 4.5, ramp: true, price: 121.4}
      - {at: "15:55", n: 0.6, rate: 6, price: 121.2}
