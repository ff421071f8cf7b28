# Minimum-cost flow of water from a well to a farm and a town. Each junction owns the pipes that
# leave it, and has a constraint: what leaves it, less what enters, is its supply. The figures
# are synthetic.
version: 1
name: network-flow
problem:
  kind: coupled
  constraints: {well: 12, north: 0, south: 0, farm: -4, town: -8}
nodes:
  well:  {address: "127.0.0.1:7451", data: well.csv}
  north: {address: "127.0.0.1:7452", data: north.csv}
  south: {address: "127.0.0.1:7453", data: south.csv}
  farm:  {address: "127.0.0.1:7454", data: farm.csv}
links:
  - [well, north]
  - [well, south]
  - [north, south]
  - [north, farm]
  - [south, farm]
