version: 1
problem: {kind: columns, loss: logistic, target: ok, positive: yes, features: [a, b], key: id}
solver: {method: dc-admm, inner_tolerance: 1e-7}
nodes:
  one: {address: "127.0.0.1:7401", data: one.csv}
  two: {address: "127.0.0.1:7402", data: two.csv}
links: line
