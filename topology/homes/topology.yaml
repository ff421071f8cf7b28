# Three homes plan their batteries for a day, in steps of three hours, under a feeder of 5 kW.
# Each load and battery stays in its home's own LP file, which write_models.py writes.
# The figures are synthetic.
version: 1
name: homes
problem:
  kind: coupled
  constraints:
    feeder_00: {at_most: 5}
    feeder_03: {at_most: 5}
    feeder_06: {at_most: 5}
    feeder_09: {at_most: 5}
    feeder_12: {at_most: 5}
    feeder_15: {at_most: 5}
    feeder_18: {at_most: 5}
    feeder_21: {at_most: 5}
nodes:
  cottage: {address: "127.0.0.1:7491", data: cottage.lp}
  villa:   {address: "127.0.0.1:7492", data: villa.lp}
  terrace: {address: "127.0.0.1:7493", data: terrace.lp}
links: ring
