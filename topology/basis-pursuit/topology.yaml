# Basis pursuit: of all signals x with Ax = b, find the one of least 1-norm. Each node holds 10
# columns of A, and each of the 16 measurements is a constraint. The data is synthetic, made
# from a signal that is zero but for x4 = 1.5, x17 = -2 and x25 = 0.75.
version: 1
name: basis-pursuit
problem:
  kind: coupled
  constraints:
    m1: -2.0925
    m2: -1.0025
    m3: 0.72
    m4: -0.08
    m5: 0.34
    m6: 0.25
    m7: -1.2925
    m8: 1.625
    m9: -1.5475
    m10: -1.0675
    m11: -0.3
    m12: -3.91
    m13: -0.5025
    m14: 0.86
    m15: 1.515
    m16: 0.3075
nodes:
  low:    {address: "127.0.0.1:7441", data: low.csv}
  middle: {address: "127.0.0.1:7442", data: middle.csv}
  high:   {address: "127.0.0.1:7443", data: high.csv}
links: line
