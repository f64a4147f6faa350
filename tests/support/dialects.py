"""The built-in dialects and their emulators by name, as the registry has them."""

from heirs_hil.drivers._driver_lookup import built_in_drivers

NETWORK_ANALYSERS, GENERATORS, SIGNAL_ANALYSERS, SWITCHES = (
    {name: driver.device for name, driver in built_in_drivers(f"bench.{table}").items()}
    for table in ("vna", "generator", "analyser", "bs_switch")
)
EMULATORS = {
    name: driver.emulator.args[0]
    for table in ("vna", "generator", "analyser")
    for name, driver in built_in_drivers(f"bench.{table}").items()
}
