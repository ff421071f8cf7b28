\* taxi *\
Minimize
OBJ: 0.15 charge_00 + 0.13 charge_01 + 0.12 charge_02 + 0.14 charge_03
Subject To
feeder_00: charge_00 <= 0
feeder_01: charge_01 <= 0
feeder_02: charge_02 <= 0
feeder_03: charge_03 <= 0
full_by_departure: charge_00 + charge_01 + charge_02 + charge_03 >= 38
Bounds
 charge_00 <= 11
 charge_01 <= 11
 charge_02 <= 11
 charge_03 <= 11
End
