"""Channel estimators: a capture in, a channel out."""

from heirs_hil.algorithms.estimation._auto_estimator import AutoEstimator, for_growing_capture
from heirs_hil.algorithms.estimation._cs_est import CsEst
from heirs_hil.algorithms.estimation._dsd_mo import DsdMo
from heirs_hil.algorithms.estimation._estimator import Estimator, estimate_band, observe, with_tone_axis
from heirs_hil.algorithms.estimation._gridless_paths import GridlessPaths
from heirs_hil.algorithms.estimation._held_out import (
    held_out_error_db,
    held_out_weakness,
    prediction_error_db,
)
from heirs_hil.algorithms.estimation._least_squares import LeastSquares
from heirs_hil.algorithms.estimation._observations import Observations
from heirs_hil.algorithms.estimation._path_model import PathModel
from heirs_hil.algorithms.estimation._path_pursuit import Pursuit
from heirs_hil.algorithms.estimation._path_set import TURN, PathSet
from heirs_hil.algorithms.estimation._shared_low_rank import SharedLowRank
from heirs_hil.algorithms.estimation._sounding_schedule import Sounding, orthogonal_pilots, random_schedule

__all__ = [
    "TURN",
    "AutoEstimator",
    "CsEst",
    "DsdMo",
    "Estimator",
    "GridlessPaths",
    "LeastSquares",
    "Observations",
    "PathModel",
    "PathSet",
    "Pursuit",
    "SharedLowRank",
    "Sounding",
    "estimate_band",
    "for_growing_capture",
    "held_out_error_db",
    "held_out_weakness",
    "observe",
    "orthogonal_pilots",
    "prediction_error_db",
    "random_schedule",
    "with_tone_axis",
]
