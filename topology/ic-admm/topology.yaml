# The paper's Algorithm 2 on the rooms of ../heating: in each round a node takes one proximal
# gradient step on its own rows, and tells its neighbours. The readings are synthetic.
version: 1
name: ic-admm
problem:
  loss: squared
  target: kwh
  l1: 20
solver:
  method: ic-admm    # c and beta are derived; give either for the paper's iterates to the letter
nodes:
  kitchen: {address: "127.0.0.1:7511", data: ../heating/kitchen.csv}
  hall:    {address: "127.0.0.1:7512", data: ../heating/hall.csv}
  stairs:  {address: "127.0.0.1:7513"}    # no data: a relay
  cellar:  {address: "127.0.0.1:7514", data: ../heating/cellar.csv}
links: ring
