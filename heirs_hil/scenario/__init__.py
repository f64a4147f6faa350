"""The scenario file. Users import `Scenario` and `load_scenario` from `heirs_hil.experiments`."""
