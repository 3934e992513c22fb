"""The grid: feeder data and readers, the AC power flow, the relaxed OPF and VDV."""

from feeders.errors import InputError
from feeders.formats.any_format import load_feeder
from feeders.network.feeder import Feeder
from feeders.network.powerflow import power_flow

__all__ = ["Feeder", "InputError", "load_feeder", "power_flow"]
