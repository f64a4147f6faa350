"""Everything that defines a run, validated."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from heirs_hil.common import Array, limits
from heirs_hil.devices import BenchSection
from heirs_hil.devices.hardware import PILOT_TONES
from heirs_hil.files import AnyCase, FilePath, Section
from heirs_hil.model import (
    DTE,
    EMPTY,
    STE,
    Coverage,
    Layout,
    PowerModel,
    Seeds,
    from_dbm,
    ideal_gamma,
    read_reflections,
    to_db,
)
from heirs_hil.scenario._cell_settings import CellSection
from heirs_hil.scenario._coverage_settings import CoverageSection
from heirs_hil.simulation import ChannelSection, Decibels, ImpairmentsSection

FORMAT_VERSION = 1

_THERMAL_NOISE_DBM_PER_HZ = -174.0


class SurfaceSection(Section):
    """The elements and their states."""

    rows: int = Field(6, ge=1)
    """The number of rows."""
    dte_columns: int = Field(4, ge=0)
    """The number of columns of DTEs, the elements that switch."""
    ste_columns: int = Field(4, ge=0)
    """The number of columns of STEs, the printed elements. 0 gives a conventional IRS."""
    arrangement: Annotated[Literal["blocks", "interleaved", "sparse"], AnyCase] = "blocks"
    """`blocks` puts the DTEs on the left and the STEs on the right. `interleaved` mixes them evenly, as a
    chessboard if their numbers are equal. `sparse` is `interleaved` with the STE sites left empty.
    """
    mask: tuple[str, ...] | None = None
    """Any other layout, instead of the four keys above. Each string is a row of `D` (DTE), `S` (STE) and `.`
    (empty), as seen from the front, top row first.
    """
    pitch_y_mm: float | None = Field(None, gt=0)
    """The distance between columns. The default is half a wavelength."""
    pitch_z_mm: float | None = Field(None, gt=0)
    """The distance between rows. The default is half a wavelength."""
    bits: int = Field(1, ge=1, le=4)
    """The number of PIN diodes in a DTE, which then has 2^bits states."""
    reflections_file: FilePath | None = None
    """A table of each state's reflection coefficient against frequency. The default is equal phase steps."""

    @model_validator(mode="after")
    def _check_mask(self) -> Self:
        changed = self.changed_keys("rows", "dte_columns", "ste_columns", "arrangement")
        if self.mask is not None and changed:
            raise ValueError(f"both mask and {min(changed)} are given: remove one")
        return self

    def mask_rows(self) -> tuple[str, ...]:
        if self.mask is not None:
            return self.mask
        columns = self.dte_columns + self.ste_columns
        limits.check_size("sites", self.rows * max(columns, 1), limits.SITES)
        if self.arrangement == "blocks":
            return (DTE * self.dte_columns + STE * self.ste_columns,) * self.rows
        other = STE if self.arrangement == "interleaved" else EMPTY
        return tuple(
            "".join(
                DTE if (column + row) * self.dte_columns % columns < self.dte_columns else other
                for column in range(columns)
            )
            for row in reversed(range(self.rows))
        )


class MethodSection(Section):
    method: Annotated[str, AnyCase]
    options: dict[str, Any] = Field(default_factory=dict)
    """Keyword arguments of the method's class."""


class SteSection(MethodSection):
    """The phases of the printed elements."""

    method: Annotated[str, AnyCase] = "wbs-mo"
    """`wbs-mo`, `flat-beam` or `random`."""
    file: FilePath | None = None
    """A phase map from `heirs export`, which is used instead of a method."""


class EstimationSection(MethodSection):
    """The channel estimator."""

    method: Annotated[str, AnyCase] = "dsd-mo"
    """`dsd-mo`, `cs-est`, `least-squares`, `shared-low-rank`, `gridless-paths` or `auto`."""


class BeamformingSection(MethodSection):
    """The choice of states and precoder."""

    method: Annotated[str, AnyCase] = "wmmse-ei"
    """`wmmse-ei` or `rate-search`."""


class LinkSection(Section):
    """The radios and their powers."""

    users: int = Field(3, ge=1, le=limits.USERS)
    """The number of users. They send their pilots one after another."""
    bs_antennas: int = Field(12, ge=1, le=limits.ANTENNAS)
    """The number of antennas at the base station."""
    ue_antennas: int = Field(6, ge=1, le=limits.ANTENNAS)
    """The number of antennas at each user."""
    streams: int = Field(1, ge=1)
    """The number of data streams for each user."""
    bandwidth_hz: float = Field(300e3, gt=0)
    """The bandwidth, which sets the thermal noise and the duration of a slot. In a wideband link it is the
    bandwidth of each tone.
    """
    tones: int | None = Field(None, ge=2, le=limits.TONES)
    """The number of frequencies of a wideband link, evenly spaced over `span_mhz`. An I/Q bench needs 32."""
    span_mhz: float | None = Field(None, gt=0)
    """The span from the lowest tone to the highest, with the carrier in the middle."""
    noise_dbm: Decibels | None = None
    """The noise power at each antenna. The default is -174 dBm/Hz over the bandwidth."""
    pnr_db: Decibels | None = None
    """The pilot-to-noise ratio: the pilot power times both path gains, divided by the noise power. The
    default is 15, unless `pilot_power_dbm` is given.
    """
    pilot_power_dbm: Decibels | None = None
    """The pilot power of each user, instead of `pnr_db`."""
    snr_db: Decibels | None = None
    """The downlink power times both path gains, divided by the noise power. The default is 0, unless
    `transmit_power_dbm` is given.
    """
    transmit_power_dbm: Decibels | None = None
    """The downlink power of the base station, instead of `snr_db`."""
    coherence_slots: int = Field(1500, ge=1)
    """The coherence time in slots. The pilot overhead is the number of pilots divided by this."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for ratio, power in (("pnr_db", "pilot_power_dbm"), ("snr_db", "transmit_power_dbm")):
            if getattr(self, ratio) is not None and getattr(self, power) is not None:
                raise ValueError(f"both {ratio} and {power} are given: remove one")
        if (self.tones is None) != (self.span_mhz is None):
            raise ValueError("tones and span_mhz need each other: give both or neither")
        if self.streams > (most := min(self.bs_antennas, self.ue_antennas)):
            raise ValueError(f"{self.streams} streams need as many antennas at each end: use at most {most}")
        return self

    @property
    def noise_power(self) -> float:
        thermal_dbm = _THERMAL_NOISE_DBM_PER_HZ + to_db(self.bandwidth_hz)
        return from_dbm(thermal_dbm if self.noise_dbm is None else self.noise_dbm)


class SoundingSection(Section):
    """The pilots."""

    pilots: Annotated[Annotated[int, Field(ge=1, le=limits.SLOTS)] | Literal["auto"], AnyCase] = 150
    """The total number of pilot slots, shared equally by the users. `"auto"` sounds until the overhead of
    more pilots would exceed their benefit.
    """
    target_error_db: Decibels | None = None
    """With `"auto"`, stop instead when the held-out error has fallen to this value. The error is relative to
    the part of the signal that the patterns change.
    """
    most_pilots: int | None = Field(None, ge=1, le=limits.SLOTS)
    """With `"auto"`, the limit on the number of pilots, not counting drift references. The default is half
    the coherence time.
    """
    search: Annotated[Literal["greedy-flips", "majority-voting", "codebook-sweep"] | None, AnyCase] = None
    """Choose the pattern with this baseline, in place of the estimator: `greedy-flips`, `majority-voting` or
    `codebook-sweep`."""
    one_hot: bool = False
    """Send from one user antenna at a time, as a bench with a switch must."""
    random_patterns: int = Field(8, ge=1, le=10_000)
    """The number of random patterns that are measured as a baseline for the plan."""


class DataLinkSection(Section):
    """Verification with real data. Without this table, no data is sent."""

    modulation: Annotated[Literal["qpsk", "16-qam", "64-qam"], AnyCase] = "16-qam"
    """`qpsk`, `16-qam` or `64-qam`."""
    frames: int = Field(1, ge=1, le=1000)
    """The number of frames for each user, direction and pattern. An uplink frame holds 3,072 data symbols."""
    back_off_db: float = Field(0.0, ge=0, le=200)
    """How far below the pilot power the users send their data. Raise it to see a link at a lower SNR."""


class PowerSection(Section):
    """The power consumption of each part, for the energy efficiency."""

    bs_circuit_dbm: Decibels = 30.0
    """The base station's circuits."""
    ue_circuit_dbm: Decibels = 15.0
    """Each user's circuits."""
    surface_static_dbm: Decibels = 15.0
    """The surface's control board."""
    pin_diode_dbm: Decibels = 12.0
    """Each conducting diode."""


class Comparison(Section):
    """A variant to run beside the scenario, on the same simulated paths."""

    name: str
    """Its label in the table and the report."""
    set: dict[str, Any]
    """The keys that differ, such as `estimation.method = "auto"`."""


class Scenario(Section):
    """A validated scenario, as `load_scenario` returns it.

    Each table of the file is an attribute, such as `scenario.link.users`. The defaults are the paper's
    scenario.
    """

    format_version: int = FORMAT_VERSION
    """The version of the file format."""
    name: str = ""
    """A title for the report."""
    seed: int = Field(0, ge=0)
    """The seed of all random draws. The same seed gives the same simulated result."""
    frequency_ghz: float = Field(7.5, ge=1e-6, le=1000)
    """The carrier frequency."""
    surface: SurfaceSection = SurfaceSection()
    coverage: CoverageSection = CoverageSection()
    ste: SteSection = SteSection()
    cell: CellSection | None = None
    link: LinkSection = LinkSection()
    sounding: SoundingSection = SoundingSection()
    estimation: EstimationSection = EstimationSection()
    beamforming: BeamformingSection = BeamformingSection()
    data_link: DataLinkSection | None = None
    power: PowerSection = PowerSection()
    channel: ChannelSection = ChannelSection()
    impairments: ImpairmentsSection = ImpairmentsSection()
    bench: BenchSection = BenchSection()
    compare: tuple[Comparison, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        layout, link, flaws = self.layout(), self.link, self.impairments
        self.areas()
        entries = link.users * len(layout.positions) * link.bs_antennas * link.ue_antennas * (link.tones or 1)
        limits.check_size("channel entries", entries, limits.ARRAY_ENTRIES)
        if self.sounding.pilots != "auto":
            widest = max(layout.dte_count, link.bs_antennas * (link.tones or 1), link.ue_antennas)
            limits.check_size("capture entries", self.sounding.pilots * widest, limits.ARRAY_ENTRIES)
        if link.tones and link.span_mhz:
            if not 1e-2 * link.tones <= link.span_mhz < 2e3 * self.frequency_ghz:
                raise ValueError(
                    f"link.span_mhz is {link.span_mhz:g}: give at least 0.01 MHz for each tone, and less "
                    "than twice the carrier frequency"
                )
            if self._has_iq_bench() and link.tones != len(PILOT_TONES):
                raise ValueError(
                    f"the pilot of an I/Q bench has {len(PILOT_TONES)} tones: set link.tones to that number"
                )
        if (last := max(flaws.stuck_elements, default=-1)) >= layout.dte_count:
            raise ValueError(f"impairments.stuck_elements has {last}: give 0 to {layout.dte_count - 1}")
        if flaws.stuck_state >= 2**self.surface.bits:
            raise ValueError(f"impairments.stuck_state is too high: give 0 to {2**self.surface.bits - 1}")
        return self

    def layout(self) -> Layout:
        """Return the geometry of the surface."""
        pitch_y, pitch_z = (mm and mm / 1000 for mm in (self.surface.pitch_y_mm, self.surface.pitch_z_mm))
        frequency_hz = self.frequency_ghz * 1e9
        return Layout(
            mask=self.surface.mask_rows(), frequency_hz=frequency_hz, pitch_y=pitch_y, pitch_z=pitch_z
        )

    def areas(self) -> list[Coverage]:
        """Return every area to cover, the main one first."""
        return self.coverage.areas()

    def gamma(self, frequency_hz: float | None = None) -> Array:
        """Return the (states,) reflections that the controller assumes, by default at the carrier."""
        if self.surface.reflections_file is None:
            return ideal_gamma(self.surface.bits)
        frequency_ghz = self.frequency_ghz
        if frequency_hz is not None and frequency_hz != frequency_ghz * 1e9:
            frequency_ghz = frequency_hz / 1e9
        return read_reflections(self.surface.reflections_file, frequency_ghz, 2**self.surface.bits)

    def tones_hz(self) -> tuple[float, ...] | None:
        """Return the frequencies of a wideband link, or None. An I/Q bench has no tone at the carrier."""
        if self.link.tones is None or self.link.span_mhz is None:
            return None
        even = np.arange(self.link.tones) - (self.link.tones - 1) / 2
        steps = PILOT_TONES if self._has_iq_bench() else even
        offsets_hz = steps * (1e6 * self.link.span_mhz / np.ptp(steps))
        return tuple((self.frequency_ghz * 1e9 + offsets_hz).tolist())

    def _has_iq_bench(self) -> bool:
        """Whether the bench sends the 32-tone pilot, as the built-in software radios also do."""
        if self.bench.radio is None:
            return self.bench.analyser is not None
        from heirs_hil.drivers import built_in_drivers

        return self.bench.radio.driver in built_in_drivers("bench.radio")

    def power_model(self) -> PowerModel:
        """Return the `[power]` table, converted to W."""
        return PowerModel(**{key.removesuffix("_dbm"): from_dbm(value) for key, value in self.power})

    @property
    def seeds(self) -> Seeds:
        return Seeds(self.seed)

    @property
    def most_pilots(self) -> int:
        """The fixed number of pilots, or the limit of adaptive sounding."""
        if self.sounding.pilots == "auto":
            return self.sounding.most_pilots or self.link.coherence_slots // 2
        return self.sounding.pilots
