"""The [bench] table: which devices play the surface and the radios, and how they are wired."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from heirs_hil.files import AnyCase, FilePath, Section

DEFAULT_ATTEMPTS = 3


def _route(value: Any) -> Any:
    """One channel or a list of them, as numbers or text, becomes a list of text."""
    channels = value if isinstance(value, list | tuple) else [value]
    return [str(channel).strip().upper() for channel in channels]


_Route = Annotated[tuple[str, ...], BeforeValidator(_route), Field(min_length=1)]
_Ports = Annotated[tuple[Annotated[int, Field(ge=1, le=9)], ...], Field(min_length=1)]


class BoardSection(Section):
    """The surface's control board."""

    driver: Annotated[str, AnyCase] = "heirs"
    """`heirs` (the gateware of `heirs gateware`), `opensourceris`, or an installed plug-in."""
    port: str = ""
    """A serial port's name, `usb:SERIALNUMBER`, `socket://HOST:PORT` or `rfc2217://HOST:PORT`."""
    baud: int = Field(115_200, ge=50)
    """The baud rate for which the board was built."""
    settle_s: float = Field(2e-6, ge=0, le=60)
    """The wait between latching a pattern and measuring it."""
    burst: bool = True
    """Step through a preloaded table of patterns, with the `heirs` board. An I/Q analyser needs the trigger
    cable for this.
    """
    verify_chain: bool = True
    """Read each pattern back from the end of the chain, with the `heirs` board. This needs the return wire.
    """
    timeout_s: float = Field(0.2, gt=0, le=600)
    """A request is sent again after this time without a reply."""
    patience_s: float = Field(3.0, gt=0, le=600)
    """The driver stops with an error after this time without a reply."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The driver's own settings."""


class WiringSection(Section):
    """Which stage of the chain drives which element. Directions are as seen from the front."""

    order: Annotated[Literal["columns", "rows"] | None, AnyCase] = None
    """The chain runs along `columns` or `rows`. The default is columns from the bottom left for `heirs`, and
    rows from the top left for `opensourceris`.
    """
    serpentine: bool = False
    """Every second column or row runs backward."""
    flip_left_right: bool = False
    """The chain starts on the right instead of the left."""
    flip_up_down: bool = False
    """The chain starts at the top instead of the bottom, or the reverse."""
    tile_rows: int | None = Field(None, ge=1)
    """The height of a tile. Each tile is wired as above, and the tiles are chained in the same order."""
    tile_columns: int | None = Field(None, ge=1)
    """The width of a tile."""
    tile_turns_deg: tuple[Literal[0, 90, 180, 270], ...] = ()
    """The anticlockwise rotation of each tile, in chain order."""
    group_rows: int = Field(1, ge=1, le=4096)
    """Each DTE of [surface] stands for this many rows of the board, switched together."""
    group_columns: int = Field(1, ge=1, le=4096)
    """The same as `group_rows`, for columns."""
    file: FilePath | None = None
    """A grid of chain positions as seen from the front, with -1 where there is no DTE. It replaces the order,
    the flips and the tiles.
    """
    chain_length: int | None = Field(None, ge=1, le=2**20)
    """The number of stages in the chain. Give it if the last stages drive nothing."""
    invert: bool = False
    """A 0 in the chain turns a diode on."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        rules = ("order", "serpentine", "flip_left_right", "flip_up_down", "tile_rows", "tile_columns")
        given = [key for key in (*rules, "tile_turns_deg") if getattr(self, key)]
        if self.file is not None and given:
            raise ValueError(f"both file and {given[0]} are given: remove one")
        return self


class InstrumentSection(Section):
    """The keys of every instrument."""

    driver: Annotated[str, AnyCase]
    """The name of the instrument's driver."""
    address: str = ""
    """The VISA resource, such as `TCPIP0::HOST::hislip0::INSTR`."""
    timeout_s: float = Field(5.0, gt=0, le=3600)
    """The longest wait for a reply, in addition to the time that a sweep or capture takes."""
    block_newline: bool = True
    """Whether the instrument ends a binary block with a line feed."""
    rename: dict[str, str] = Field(default_factory=dict)
    """Command headers to replace, such as `{"SENS1:BWID" = "SENS1:BAND"}`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The driver's own settings."""


class VnaSection(InstrumentSection):
    """A network analyser as both ends of the link."""

    driver: Annotated[str, AnyCase]
    """`keysight-pna`, `rs-znb`, `rs-zna`, `copper-mountain` or `librevna`."""
    ue_ports: _Ports = (1,)
    """The ports that transmit. They act as the users' antennas."""
    bs_ports: _Ports = (2,)
    """The ports that receive. They act as the base station's antennas."""
    if_bandwidth_hz: float = Field(1e3, gt=0)
    """The IF bandwidth. A narrower one gives less noise and a slower sweep."""
    points: int = Field(2, ge=1, le=10_000)
    """The number of points in a sweep. A reading is their mean."""
    reset: bool = False
    """Preset the instrument first. This discards its settings and its calibration."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        ports = self.ue_ports + self.bs_ports
        if len(set(ports)) < len(ports):
            raise ValueError("a port is in ue_ports and bs_ports, or twice in one: list each port once")
        return self


class GeneratorSection(InstrumentSection):
    """A vector signal generator as the user."""

    driver: Annotated[str, AnyCase]
    """`rs-smw` or `keysight-mxg`."""
    external_reference: bool = False
    """Lock the instrument to its 10 MHz reference input."""
    reset: bool = False
    """Preset the instrument first."""


class AnalyserSection(InstrumentSection):
    """An I/Q analyser as the base station."""

    driver: Annotated[str, AnyCase]
    """`rs-fsw` or `keysight-x-series`."""
    sample_rate_hz: float | None = Field(None, ge=1e4, le=1e9)
    """The sample rate of the analyser and the generator. The default is 10 MHz in burst mode, and otherwise
    500 kHz.
    """
    periods: int = Field(2, ge=2, le=1000)
    """The number of periods of the 64-sample pilot in each slot of a burst."""
    reference_level_dbm: float = Field(0.0, ge=-130, le=30)
    """The reference level, which is the strongest signal to expect."""
    external_reference: bool = False
    """Lock the instrument to its 10 MHz reference input."""
    reset: bool = False
    """Preset the instrument first."""


class SpectrumAnalyserSection(InstrumentSection):
    """A spectrum analyser in zero span as the base station. It reads only power."""

    driver: Annotated[str, AnyCase]
    """`rs-fsw-spectrum` or `keysight-x-series-spectrum`."""
    resolution_bandwidth_hz: float = Field(1e4, ge=1, le=1e8)
    """A narrower bandwidth gives less noise. It must be much wider than the frequency error between the
    instruments.
    """
    sweep_time_s: float = Field(1e-3, ge=1e-6, le=100)
    """The time over which one reading averages the power."""
    reference_level_dbm: float = Field(0.0, ge=-130, le=30)
    """The reference level, which is the strongest signal to expect. A stronger reading is refused."""
    external_reference: bool = False
    """Lock the instrument to its 10 MHz reference input."""
    reset: bool = False
    """Preset the instrument first."""


class SwitchSection(InstrumentSection):
    """An RF switch in front of several antennas."""

    driver: Annotated[str, AnyCase]
    """`keysight-rout` or `mini-circuits`."""
    channels: tuple[_Route, ...] = Field(min_length=1)
    """For each position, the channel to close, or a list of channels."""
    settle_s: float = Field(0.02, ge=0, le=60)
    """The wait after the switch has moved."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len({frozenset(route) for route in self.channels}) < len(self.channels):
            raise ValueError("two positions have the same channels: give each antenna its own channel")
        return self


class RadioSection(InstrumentSection):
    """Both ends of the link, from one driver."""

    driver: Annotated[str, AnyCase]
    """`pluto`, `soapy`, or an installed plug-in."""


class TurntableSection(Section):
    """The table that turns the surface during a scan."""

    driver: Annotated[str, AnyCase] = "operator"
    """`operator` asks a person to turn it. A motorised table needs an installed plug-in."""
    address: str = ""
    """The address at which a plug-in finds its turntable."""
    with_feed: bool = True
    """The base station's antenna stands on the table, and turns with the surface."""
    limits_deg: tuple[float, float] = (-180.0, 180.0)
    """The lowest and highest angle that the table and its cables allow."""
    settle_s: float = Field(0.0, ge=0, le=3600)
    """The wait after each turn, so that vibration can end."""
    tolerance_deg: float = Field(0.1, gt=0)
    """A table that reports its angle must be this close to the one that was asked for."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The driver's own settings."""


class TwinSection(Section):
    """The emulated bench. Its channel and noise are those of [channel], [impairments] and [link]."""

    serial: Annotated[Literal["auto", "pty", "socket", "rfc2217"], AnyCase] = "auto"
    """The kind of the board's serial port. `auto` uses a pseudo-terminal if the system has them, and
    otherwise a loopback socket. Only `rfc2217` carries RTS.
    """
    start_state: Annotated[Literal["preset", "altered", "offsets"], AnyCase] = "preset"
    """The settings that the instruments start with. `preset` is the factory state. `altered` has settings
    that the drivers correct. `offsets` also has offsets and corrections that the drivers refuse.
    """
    real_time: bool = False
    """Serial transfers and sweeps take as long as they would on hardware."""
    serial_latency_s: float = Field(0.0, ge=0, le=10)
    """The delay of each serial reply, as in a USB bridge."""
    lag: bool = False
    """Each sweep measures the pattern of the previous sweep, as if the elements settled too slowly."""
    carrier_offset_hz: float = 700.0
    """The frequency offset between the generator and the analyser."""
    radio_offset_ppm: float | None = Field(None, ge=-200, le=200)
    """The offset between the frequency references of two software radios. The default is 25."""
    radio_wander_deg: float | None = Field(None, ge=0, le=180)
    """The RMS value of the slow phase wander between two software radios. The default is 10."""
    pluto_ad9364: bool | None = None
    """`true` makes a Pluto tune from 70 MHz to 6 GHz, like one that is configured as an AD9364."""
    firmware: Literal["1.0", "1.1"] = "1.1"
    """The firmware version of an OpenSourceRIS."""
    fault_rate: float = Field(0.0, ge=0, le=0.5)
    """The fraction of exchanges, on every link, that are corrupted, dropped, duplicated or delayed."""
    reboot_rate: float = Field(0.0, ge=0, le=0.5)
    """The fraction of serial exchanges at which the board reboots."""
    active: bool = False
    """Marks the addresses as those of emulated devices, so that results are labelled `emulated`. `--twin`
    sets it.
    """


class BenchSection(Section):
    """The devices."""

    backend: Annotated[str, AnyCase] = "simulated"
    """`simulated`, `hardware`, or a name in the entry-point group `heirs_hil.benches`."""
    max_power_dbm: float = Field(0.0, ge=-150, le=50)
    """No source is ever set to a higher power than this."""
    power_only: bool | None = None
    """`true` discards the phase of every reading, so that any bench reads only power, as an RSSI does."""
    reference_interval: int | None = Field(None, ge=0)
    """The number of slots between readings of the reference pattern, which track drift. 0 turns them off. The
    default is 0 in simulation, and otherwise 16.
    """
    attempts: int = Field(DEFAULT_ATTEMPTS, ge=1, le=100)
    """The number of attempts at one measurement before the run stops."""
    visa_library: str = "@py"
    """`@py` for pyvisa-py, or `@ivi` for a vendor's VISA library that is installed."""
    surface: BoardSection = BoardSection()
    wiring: WiringSection = WiringSection()
    vna: VnaSection | None = None
    generator: GeneratorSection | None = None
    analyser: AnalyserSection | None = None
    spectrum_analyser: SpectrumAnalyserSection | None = None
    radio: RadioSection | None = None
    bs_switch: SwitchSection | None = None
    ue_switch: SwitchSection | None = None
    turntable: TurntableSection | None = None
    twin: TwinSection = TwinSection()

    def instruments(self) -> dict[str, InstrumentSection]:
        return {name: section for name, section in self if isinstance(section, InstrumentSection)}

    @property
    def turntable_settings(self) -> TurntableSection:
        return self.turntable or TurntableSection()

    @property
    def simulated(self) -> bool:
        return self.backend == "simulated"

    @property
    def reads_only_power(self) -> bool:
        """Whether the settings allow only power readings. An outside base station can also declare this."""
        return bool(self.power_only or self.spectrum_analyser)

    @property
    def slots_between_references(self) -> int:
        if self.reference_interval is not None:
            return self.reference_interval
        return 0 if self.simulated else 16
