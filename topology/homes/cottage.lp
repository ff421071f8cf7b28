\* cottage *\
Minimize
OBJ: 0.42 buy_00 + 0.36 buy_03 + 0.72 buy_06 + 0.63 buy_09 + 0.54 buy_12
 + 0.81 buy_15 + 1.14 buy_18 + 0.75 buy_21
Subject To
battery_00: - 2.85 charge_00 + 3.15789473684 discharge_00 + stored_00 = 2.5
battery_03: - 2.85 charge_03 + 3.15789473684 discharge_03 - stored_00
 + stored_03 = 0
battery_06: - 2.85 charge_06 + 3.15789473684 discharge_06 - stored_03
 + stored_06 = 0
battery_09: - 2.85 charge_09 + 3.15789473684 discharge_09 - stored_06
 + stored_09 = 0
battery_12: - 2.85 charge_12 + 3.15789473684 discharge_12 - stored_09
 + stored_12 = 0
battery_15: - 2.85 charge_15 + 3.15789473684 discharge_15 - stored_12
 + stored_15 = 0
battery_18: - 2.85 charge_18 + 3.15789473684 discharge_18 - stored_15
 + stored_18 = 0
battery_21: - 2.85 charge_21 + 3.15789473684 discharge_21 - stored_18
 + stored_21 = 0
feeder_00: buy_00 <= 0
feeder_03: buy_03 <= 0
feeder_06: buy_06 <= 0
feeder_09: buy_09 <= 0
feeder_12: buy_12 <= 0
feeder_15: buy_15 <= 0
feeder_18: buy_18 <= 0
feeder_21: buy_21 <= 0
reserve: stored_21 >= 2.5
supply_00: buy_00 - charge_00 + discharge_00 >= 0.4
supply_03: buy_03 - charge_03 + discharge_03 >= 0.3
supply_06: buy_06 - charge_06 + discharge_06 >= 1.1
supply_09: buy_09 - charge_09 + discharge_09 >= 0.6
supply_12: buy_12 - charge_12 + discharge_12 >= 0.5
supply_15: buy_15 - charge_15 + discharge_15 >= 1
supply_18: buy_18 - charge_18 + discharge_18 >= 2.2
supply_21: buy_21 - charge_21 + discharge_21 >= 1.2
Bounds
 charge_00 <= 2.5
 charge_03 <= 2.5
 charge_06 <= 2.5
 charge_09 <= 2.5
 charge_12 <= 2.5
 charge_15 <= 2.5
 charge_18 <= 2.5
 charge_21 <= 2.5
 discharge_00 <= 2.5
 discharge_03 <= 2.5
 discharge_06 <= 2.5
 discharge_09 <= 2.5
 discharge_12 <= 2.5
 discharge_15 <= 2.5
 discharge_18 <= 2.5
 discharge_21 <= 2.5
 stored_00 <= 5
 stored_03 <= 5
 stored_06 <= 5
 stored_09 <= 5
 stored_12 <= 5
 stored_15 <= 5
 stored_18 <= 5
 stored_21 <= 5
End
