"""Methods by the names that scenarios and flags use."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeVar

from heirs_hil import algorithms
from heirs_hil._errors import InputError, suggest
from heirs_hil._plugins import load_plugin
from heirs_hil.algorithms.synthesis._base import RandomPhases

Method = TypeVar("Method")

ESTIMATORS: dict[str, type[algorithms.Estimator]] = {
    "dsd-mo": algorithms.DsdMo,
    "cs-est": algorithms.CsEst,
    "least-squares": algorithms.LeastSquares,
    "shared-low-rank": algorithms.SharedLowRank,
    "gridless-paths": algorithms.GridlessPaths,
    "auto": algorithms.AutoEstimator,
}
BEAMFORMERS: dict[str, type[algorithms.Beamformer]] = {
    "wmmse-ei": algorithms.WmmseEi,
    "rate-search": algorithms.RateSearch,
}
DESIGNERS: dict[str, type[algorithms.Designer]] = {
    "wbs-mo": algorithms.WbsMo,
    "flat-beam": algorithms.FlatBeam,
    "random": RandomPhases,
}


def make_estimator(name: str, options: Mapping[str, Any], **offered: Any) -> algorithms.Estimator:
    return _make("estimator", ESTIMATORS, name, options, offered)


def make_beamformer(name: str, options: Mapping[str, Any], **offered: Any) -> algorithms.Beamformer:
    return _make("beamformer", BEAMFORMERS, name, options, offered)


def make_designer(name: str, options: Mapping[str, Any], **offered: Any) -> algorithms.Designer:
    return _make("designer", DESIGNERS, name, options, offered)


def _make(
    noun: str,
    built_in: Mapping[str, type[Method]],
    name: str,
    options: Mapping[str, Any],
    offered: Mapping[str, Any],
) -> Method:
    """Construct with the user's `options`, and with those of `offered` that the class takes."""
    name = name.lower()
    kind: type[Method] = built_in.get(name) or load_plugin(f"{noun}s", name, noun, tuple(built_in))
    parameters = inspect.signature(kind).parameters
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        for option in options:
            if option not in parameters:
                raise InputError(f"{name} has no option '{option}': {suggest(option, parameters)}")
    return kind(**({key: value for key, value in offered.items() if key in parameters} | dict(options)))
