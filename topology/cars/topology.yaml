# Four cars charge overnight at the least cost, under one feeder that carries 20 kW.
# When each leaves, and how much it needs, stays in its own LP file, which write_models.py writes.
# The figures are synthetic.
version: 1
name: cars
problem:
  kind: coupled
  constraints:
    feeder_18: {at_most: 20}
    feeder_19: {at_most: 20}
    feeder_20: {at_most: 20}
    feeder_21: {at_most: 20}
    feeder_22: {at_most: 20}
    feeder_23: {at_most: 20}
    feeder_00: {at_most: 20}
    feeder_01: {at_most: 20}
    feeder_02: {at_most: 20}
    feeder_03: {at_most: 20}
    feeder_04: {at_most: 20}
    feeder_05: {at_most: 20}
nodes:
  taxi:    {address: "127.0.0.1:7481", data: taxi.lp}
  van:     {address: "127.0.0.1:7482", data: van.lp}
  estate:  {address: "127.0.0.1:7483", data: estate.lp}
  compact: {address: "127.0.0.1:7484", data: compact.lp}
links: ring
