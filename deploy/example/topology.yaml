# Five rooms learn which sensors show that someone is in. The readings are synthetic.
# `make testbed` runs this in Docker, and `agentd up` runs it as plain processes.
version: 1
name: synthetic-rooms
problem:
  loss: logistic
  target: occupied
  l1: 5
  standardize: true
nodes:
  room1: {address: "room1.local:7401", data: room1.csv}
  room2: {address: "room2.local:7401", data: room2.csv}
  room3: {address: "room3.local:7401", data: room3.csv}
  room4: {address: "room4.local:7401", data: room4.csv}
  room5: {address: "room5.local:7401", data: room5.csv}
links: ring
