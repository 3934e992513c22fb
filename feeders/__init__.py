"""The grid: feeder data and readers, the AC power flow, the relaxed OPF and VDV."""

from feeders.engine import power_flow
from feeders.errors import InputError
from feeders.formats.any_format import load_feeder
from feeders.network.feeder import Feeder

__all__ = ["Feeder", "InputError", "load_feeder", "power_flow"]
