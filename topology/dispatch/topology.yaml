# Four plants meet a demand of 200 MW at the least cost, within a limit on their emissions.
# Each keeps its costs to itself. The result gives the price of power, and that of the limit.
# The figures are synthetic.
version: 1
name: dispatch
problem:
  kind: coupled
  constraints:
    power: 200
    emissions: {at_most: 100}
nodes:
  coal:   {address: "127.0.0.1:7431", data: coal.csv}
  gas:    {address: "127.0.0.1:7432", data: gas.csv}
  hydro:  {address: "127.0.0.1:7433", data: hydro.csv}
  biogas: {address: "127.0.0.1:7434", data: biogas.csv}
links: ring
