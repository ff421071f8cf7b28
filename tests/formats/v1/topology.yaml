version: 1
name: every-key
problem:
  kind: rows
  loss: huber
  huber_delta: 2
  target: kwh
  ignore: [note]
  l1: 1e-4
  l2: 0.5
  bounds: [0, null]
  intercept: false
  standardize: true
  missing: [-200]
  format: {delimiter: ";", decimal: ",", encoding: cp1252, header: true, skip: 2}
  window: 1000
  holdout: 0.2
solver: {method: ic-admm, c: 0.5, beta: 3, tolerance: 1e-5, max_iterations: 500}
network: {peer_timeout: 4, on_silence: continue, security: curve, keys: secrets}
nodes:
  no: {address: "no.local:7401", listen: "*:7401", data: no.csv, format: {skip: 0}}
  010: {address: "[::1]:7402"}
links:
  - [no, 010]
