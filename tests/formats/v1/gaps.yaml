problem: {loss: logistic, l2: 0.1}
solver: {method: ic-admm}
nodes:
  a: {address: "127.0.0.1:7401", data: gaps-a.svm}
  b: {address: "127.0.0.1:7402", data: gaps-b.svm}
links: line
