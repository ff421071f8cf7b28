\* van *\
Minimize
OBJ: 0.15 charge_00 + 0.13 charge_01 + 0.12 charge_02 + 0.14 charge_03
 + 0.17 charge_04 + 0.34 charge_18 + 0.36 charge_19 + 0.31 charge_20
 + 0.27 charge_21 + 0.22 charge_22 + 0.18 charge_23
Subject To
feeder_00: charge_00 <= 0
feeder_01: charge_01 <= 0
feeder_02: charge_02 <= 0
feeder_03: charge_03 <= 0
feeder_04: charge_04 <= 0
feeder_18: charge_18 <= 0
feeder_19: charge_19 <= 0
feeder_20: charge_20 <= 0
feeder_21: charge_21 <= 0
feeder_22: charge_22 <= 0
feeder_23: charge_23 <= 0
full_by_departure: charge_00 + charge_01 + charge_02 + charge_03 + charge_04
 + charge_18 + charge_19 + charge_20 + charge_21 + charge_22 + charge_23 >= 45
Bounds
 charge_00 <= 11
 charge_01 <= 11
 charge_02 <= 11
 charge_03 <= 11
 charge_04 <= 11
 charge_18 <= 11
 charge_19 <= 11
 charge_20 <= 11
 charge_21 <= 11
 charge_22 <= 11
 charge_23 <= 11
End
