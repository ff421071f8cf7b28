# Three stations measure different things about the same batches, and only the lab knows which
# were scrapped. Rows are matched by `batch`: the press lists them in another order, and the lab
# has yet to see the last three. The readings are synthetic.
version: 1
name: batches
problem:
  kind: columns
  loss: logistic
  target: verdict
  positive: scrap
  key: batch
  l1: 2
  standardize: true
nodes:
  oven:  {address: "127.0.0.1:7421", data: oven.csv}
  press: {address: "127.0.0.1:7422", data: press.csv}
  lab:   {address: "127.0.0.1:7423", data: lab.csv}
links: line
