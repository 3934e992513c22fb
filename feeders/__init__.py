"""The grid: feeder data and readers, the AC power flow, the relaxed OPF and VDV."""

from feeders.errors import InputError
from feeders.load import load_feeder
from feeders.model import Feeder
from feeders.powerflow import power_flow

__all__ = ["Feeder", "InputError", "load_feeder", "power_flow"]
