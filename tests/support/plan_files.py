"""One small model as an MPS file, as an LP file and as a job's problem."""

MPS = """\
NAME          PLAN
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  LIMIT
 E  BALANCE
COLUMNS
    x         PROFIT    3.0        LIMIT     1.0
    x         BALANCE   1.0
    y         PROFIT    2.0        LIMIT     2.5
    z         BALANCE   -1.0
RHS
    RHS       LIMIT     4.0        PROFIT    -7.0
BOUNDS
 UP BND       x         3.0
 FR BND       z
ENDATA
"""
LP = """\
\\ Café plan
Maximize
 profit: 3 x + 2 y + 7
Subject To
 limit: x + 2.5 y <= 4
 balance: x - z = 0
Bounds
 x <= 3
 z free
End
"""
PLAN = {
    "dimension": 3,
    "names": ["x", "y", "z"],
    "sense": "maximize",
    "objective": [3, 2, 0],
    "constant": 7,
    "lower": [0, 0, None],
    "upper": [3, None, None],
    "constraints": [
        {"a": {"indices": [0, 1], "values": [1, 2.5]}, "lower": None, "upper": 4},
        {"a": {"indices": [0, 2], "values": [1, -1]}, "lower": 0, "upper": 0},
    ],
}
