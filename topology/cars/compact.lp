\* compact *\
Minimize
OBJ: 0.15 charge_00 + 0.13 charge_01 + 0.12 charge_02 + 0.14 charge_03
 + 0.17 charge_04 + 0.23 charge_05 + 0.22 charge_22 + 0.18 charge_23
Subject To
feeder_00: charge_00 <= 0
feeder_01: charge_01 <= 0
feeder_02: charge_02 <= 0
feeder_03: charge_03 <= 0
feeder_04: charge_04 <= 0
feeder_05: charge_05 <= 0
feeder_22: charge_22 <= 0
feeder_23: charge_23 <= 0
full_by_departure: charge_00 + charge_01 + charge_02 + charge_03 + charge_04
 + charge_05 + charge_22 + charge_23 >= 16
Bounds
 charge_00 <= 3.7
 charge_01 <= 3.7
 charge_02 <= 3.7
 charge_03 <= 3.7
 charge_04 <= 3.7
 charge_05 <= 3.7
 charge_22 <= 3.7
 charge_23 <= 3.7
End
