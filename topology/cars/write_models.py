"""Write each car's LP model, from synthetic figures. Needs PuLP."""

from pathlib import Path

import pulp

HOURS = [*range(18, 24), *range(6)]
TARIFF = [0.34, 0.36, 0.31, 0.27, 0.22, 0.18, 0.15, 0.13, 0.12, 0.14, 0.17, 0.23]  # per kWh
# The hours in which it is plugged in, its charger's kW, and the kWh that it needs.
CARS = {
    "taxi": (HOURS[6:10], 11, 38),
    "van": (HOURS[:11], 11, 45),
    "estate": (HOURS[1:], 7.4, 24),
    "compact": (HOURS[4:], 3.7, 16),
}

for name, (plugged_in, rate, need) in CARS.items():
    model = pulp.LpProblem(name, pulp.LpMinimize)
    charge = {hour: model.add_variable(f"charge_{hour:02}", 0, rate) for hour in plugged_in}
    model += pulp.lpSum(TARIFF[HOURS.index(hour)] * kw for hour, kw in charge.items())
    model += pulp.lpSum(charge.values()) >= need, "full_by_departure"
    for hour, kw in charge.items():
        model += kw <= 0, f"feeder_{hour:02}"  # shared, so only its left side counts
    model.writeLP(Path(__file__).with_name(f"{name}.lp"))
