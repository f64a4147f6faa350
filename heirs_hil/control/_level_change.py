"""Whether the level of a bench's reference patterns changed during a sounding."""

from collections.abc import Sequence

import numpy as np

from heirs_hil.control._phase_drift import Reference

_FALSE_ALARMS = 1e-4


def level_change_db(references: Sequence[Reference]) -> float:
    """Return the largest change in a reference's level, from the first to the last third of its readings.

    The result is 0 if a t test shows that noise explains the change. The noise is estimated from the scatter
    within those thirds.
    """
    from scipy.special import stdtrit

    by_path: dict[tuple[str, int], list[float]] = {}
    for one in references:
        by_path.setdefault((one.path, one.session), []).append(float(np.linalg.norm(one.received)))
    changes = [0.0]
    for levels in by_path.values():
        if (third := len(levels) // 3) >= 2 and min(levels) > 0:
            early, late = 20 * np.log10([levels[:third], levels[-third:]])
            error = np.sqrt((early.var(ddof=1) + late.var(ddof=1)) / third)
            change = float(late.mean() - early.mean())
            if abs(change) > error * stdtrit(2 * third - 2, 1 - _FALSE_ALARMS / len(by_path)):
                changes.append(change)
    return max(changes, key=abs)
