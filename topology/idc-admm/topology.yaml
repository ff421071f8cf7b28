# The paper's Algorithm 4 on the stations of ../batches: in each round a node takes one proximal
# gradient step on its own columns, and the nodes agree on a multiplier for each row. The readings
# are synthetic.
version: 1
name: idc-admm
problem:
  kind: columns
  loss: logistic
  target: verdict
  positive: scrap
  key: batch
  l1: 2
  standardize: true
solver:
  method: idc-admm    # c and beta are derived; give either for the paper's iterates to the letter
nodes:
  oven:  {address: "127.0.0.1:7521", data: ../batches/oven.csv}
  press: {address: "127.0.0.1:7522", data: ../batches/press.csv}
  lab:   {address: "127.0.0.1:7523", data: ../batches/lab.csv}
links: line
