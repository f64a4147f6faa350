"""Monte Carlo studies: a grid of scenarios, times trials."""

from heirs_hil.studies._paper_figures import (
    FIGURES,
    MARKER,
    QUICK_TRIALS,
    copy_studies,
    rebuild_paper,
    run_paper,
    tally,
)
from heirs_hil.studies._sweep import complete, run_sweep
from heirs_hil.studies._sweep_folder import JOURNAL, MANIFEST
from heirs_hil.studies._sweep_outputs import problems, rebuild, table

__all__ = [
    "FIGURES",
    "JOURNAL",
    "MANIFEST",
    "MARKER",
    "QUICK_TRIALS",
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
