# A loss of your own: three sites forecast their peak load, and a forecast that is too low costs
# nine times as much as one that is too high. See expectile.py. The readings are synthetic.
version: 1
name: own-loss
problem:
  loss: expectile:Expectile
  target: load
  l2: 1
nodes:
  east:   {address: "127.0.0.1:7461", data: east.csv}
  centre: {address: "127.0.0.1:7462", data: centre.csv}
  west:   {address: "127.0.0.1:7463", data: west.csv}
links: line
