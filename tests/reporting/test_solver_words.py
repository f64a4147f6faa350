from heirs_hil.model import SolverReport
from heirs_hil.reporting import details_table


def test_the_table_of_a_solver_has_labels_and_hides_what_is_stored_for_programs():
    details = {"bs_paths": 3, "static": "free", "fits_to_noise": True, "own_spread_deg": 4.0}
    details |= {"warnings": ["weak"], "element_groups": [0], "strongest_readings": {}}
    assert details_table(SolverReport("mine", 1, (), "the cost settled", details)) == [
        ("method", "mine"),
        ("paths to the base station", "3"),
        ("static term", "fitted separately"),
        ("the paths explain the readings down to the noise", "yes"),
        ("own spread (degrees)", "4.00"),
        ("reason for stopping", "the cost settled"),
    ]
