version: 1
problem:
  kind: coupled
  constraints: {power: 189.2, emissions: {at_most: 90}, reserve: {at_least: 5, at_most: 9}}
nodes:
  one: {address: "127.0.0.1:7401", data: one.csv}
