# Three rooms fit one lasso model of their daily heating, each from its own rows. The cellar
# reaches the others only through a relay. The readings are synthetic.
version: 1
name: heating
problem:
  loss: squared
  target: kwh
  l1: 20
nodes:
  kitchen: {address: "127.0.0.1:7411", data: kitchen.csv}
  hall:    {address: "127.0.0.1:7412", data: hall.csv}
  stairs:  {address: "127.0.0.1:7413"}    # no data: a relay
  cellar:  {address: "127.0.0.1:7414", data: cellar.csv}
links:
  - [kitchen, hall]
  - [hall, stairs]
  - [stairs, cellar]
