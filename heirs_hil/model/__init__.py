"""Geometry, records and figures of merit. Users import the records from `heirs_hil`."""

from heirs_hil.model._coverage import beam_gain
from heirs_hil.model._metrics import nmse, user_rates
from heirs_hil.model._power import PowerModel

__all__ = ["PowerModel", "beam_gain", "nmse", "user_rates"]
