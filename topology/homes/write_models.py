"""Write each home's LP model, from synthetic figures. Needs PuLP."""

from pathlib import Path

import pulp

HOURS = range(0, 24, 3)
TARIFF = [0.14, 0.12, 0.24, 0.21, 0.18, 0.27, 0.38, 0.25]  # per kWh
EFFICIENCY = 0.95
# The load in kW, less any solar power, and the battery's kWh and kW.
HOMES = {
    "cottage": ([0.4, 0.3, 1.1, 0.6, 0.5, 1.0, 2.2, 1.2], 5, 2.5),
    "villa": ([0.8, 0.7, 1.9, -0.6, -1.4, 0.9, 3.6, 2.1], 13, 5),
    "terrace": ([0.5, 0.4, 1.4, 0.9, 0.8, 1.5, 2.8, 1.4], 8, 3),
}

for name, (loads, capacity, rate) in HOMES.items():
    model, cost, before = pulp.LpProblem(name, pulp.LpMinimize), 0, capacity / 2
    for hour, load, price in zip(HOURS, loads, TARIFF, strict=True):
        buy = model.add_variable(f"buy_{hour:02}", 0)
        charge = model.add_variable(f"charge_{hour:02}", 0, rate)
        discharge = model.add_variable(f"discharge_{hour:02}", 0, rate)
        stored = model.add_variable(f"stored_{hour:02}", 0, capacity)
        model += buy + discharge >= load + charge, f"supply_{hour:02}"
        gain = 3 * (EFFICIENCY * charge - discharge / EFFICIENCY)
        model += stored == before + gain, f"battery_{hour:02}"
        model += buy <= 0, f"feeder_{hour:02}"  # shared, so only its left side counts
        cost, before = cost + 3 * price * buy, stored
    model += before >= capacity / 2, "reserve"
    model += cost
    model.writeLP(Path(__file__).with_name(f"{name}.lp"))
