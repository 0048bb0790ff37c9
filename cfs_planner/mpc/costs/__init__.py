"""The terms of the horizon's cost, one in each file. `mpc/horizon.py` lists them."""
