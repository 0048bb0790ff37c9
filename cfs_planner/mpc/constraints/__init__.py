"""The horizon's constraints, one kind in each file. `mpc/horizon.py` lists them."""
