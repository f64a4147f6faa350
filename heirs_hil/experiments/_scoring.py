"""Scores against the true channel, the same for a run and for a sweep's trial."""

import math

from heirs_hil.algorithms import beamform_band
from heirs_hil.experiments._assembly import Assembly
from heirs_hil.model import Channel, nmse, to_db, user_rates


def errors_db(estimate: Channel, truth: Channel) -> dict[str, float | None]:
    """Both NMSEs under their stored names; None for a term that the channel lacks."""
    cascade, static = (None if math.isnan(ratio) else to_db(ratio) for ratio in nmse(estimate, truth))
    return {"cascade_nmse_db": cascade, "static_nmse_db": static}


def perfect_csi_sum_rate(assembly: Assembly) -> float:
    """What the scenario's beamformer reaches when it is given the true channel."""
    scenario, world = assembly.scenario, assembly.world
    power, noise = world.powers.transmit, world.powers.noise
    plan = beamform_band(assembly.beamformer(), world.truth, power, noise, scenario.link.streams)
    return float(user_rates(world.truth, plan, noise).sum())
