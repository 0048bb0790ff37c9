"""Measurements. None of this is installed."""

from cfs_planner.base.process import prepare

prepare()
