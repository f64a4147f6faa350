"""Monte Carlo studies: a grid of scenarios, times trials."""

from heirs_hil.studies._paper_figures import (
    FIGURES,
    PAPER_MARKER,
    QUICK_TRIALS,
    copy_studies,
    rebuild_paper,
    run_paper,
    tally,
)
from heirs_hil.studies._sweep import complete, run_sweep
from heirs_hil.studies._sweep_folder import MANIFEST, TRIAL_JOURNAL
from heirs_hil.studies._sweep_outputs import problems, rebuild, table

__all__ = [
    "FIGURES",
    "MANIFEST",
    "PAPER_MARKER",
    "QUICK_TRIALS",
    "TRIAL_JOURNAL",
    "complete",
    "copy_studies",
    "problems",
    "rebuild",
    "rebuild_paper",
    "run_paper",
    "run_sweep",
    "table",
    "tally",
]
