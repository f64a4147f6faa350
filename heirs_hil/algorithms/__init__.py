"""Estimators, beamformers and designers of STE phases. Arrays in, records out.

Each works without arguments, and repeatably. The three base classes are for adding your own.
"""

from heirs_hil.algorithms.beamforming._base import Beamformer
from heirs_hil.algorithms.beamforming._rate_search import RateSearch
from heirs_hil.algorithms.beamforming._wmmse_ei import WmmseEi
from heirs_hil.algorithms.estimation._auto import AutoEstimator
from heirs_hil.algorithms.estimation._base import Estimator
from heirs_hil.algorithms.estimation._cs_est import CsEst
from heirs_hil.algorithms.estimation._dsd_mo import DsdMo
from heirs_hil.algorithms.estimation._gridless_paths import GridlessPaths
from heirs_hil.algorithms.estimation._least_squares import LeastSquares
from heirs_hil.algorithms.estimation._schedule import Sounding
from heirs_hil.algorithms.estimation._shared_low_rank import SharedLowRank
from heirs_hil.algorithms.synthesis._base import Designer
from heirs_hil.algorithms.synthesis._flat_beam import FlatBeam
from heirs_hil.algorithms.synthesis._wbs_mo import WbsMo

__all__ = [
    "AutoEstimator",
    "Beamformer",
    "CsEst",
    "Designer",
    "DsdMo",
    "Estimator",
    "FlatBeam",
    "GridlessPaths",
    "LeastSquares",
    "RateSearch",
    "SharedLowRank",
    "Sounding",
    "WbsMo",
    "WmmseEi",
]
