# Planning with the external data that you already hold. Here they are a simulated registry.
scenario_version: 1
study: {id: RESAMPLED, title: Trials resampled from a registry}
replicates: 1000

generator: {type: resample, spec: ../designs/complete.yaml}
endpoint: {type: continuous}

grid:
  sizes:
    - {treated: 30, control: 15, external: 60}
    - {treated: 60, control: 30, external: 60}
  effect: [0, 4]
  hidden_bias: [0, 15]
  biased_share: [0.25]

inference: {draws: 399}
analyses:
  - {id: no-borrowing, borrowing: none}
  - {id: selective, role: primary, borrowing: conformal}
