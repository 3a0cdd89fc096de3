"""Sensor design: what to buy, what to improve, what to drop.

`catalogue` builds the plant with its candidates, and `operating` finds the state to linearise at. `network`
reduces the model to the sensors in question, so that `estimate` judges any set of them without a solve.
`requirements` turns a missed target into linear cuts, and `search` is a branch and cut over those.
"""
