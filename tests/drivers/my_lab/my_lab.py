"""An outside package with one of everything. It uses public names alone."""

import socket

import numpy as np
import serial

from heirs_hil import BaseStation, Channel, Surface, UserEquipment
from heirs_hil.algorithms import Estimator
from heirs_hil.drivers import (
    ChannelSource,
    Driver,
    DriverSettings,
    EmulatedBoard,
    NetworkAnalyser,
    PortSweep,
    Propagation,
    Radio,
    ScpiEmulator,
)


class AcmeSettings(DriverSettings):
    pad_db: float = 0.0


class AcmeAnalyser(NetworkAnalyser):
    """Has a pad in front of its receivers, whose loss the driver takes out."""

    maker = "Acme"

    def __init__(self, link, *, pad_db, **common):
        super().__init__(link, **common)
        self.pad_db = pad_db

    def set_up(self):
        self.set_frequency("TUNE", self.frequency_hz)
        self.set_power("LEVEL")
        self.set_checked("COUNT", self.points)

    def trigger(self, allow_s):
        self.complete(f"SHOOT {','.join(self.parameters)}", extra_s=allow_s)

    def fetch(self, trace):
        return np.array(self.link.query(f"GET? {trace}").split(","), float) * 10 ** (self.pad_db / 20)


class AcmeEmulator(ScpiEmulator):
    identity = "Acme,One,0,0"

    def __init__(self, air, table, *, pad_db):
        super().__init__()
        self.air, self.pad_db = air, pad_db
        self.setting("TUNE", "frequency", float, 1e9)
        self.setting("LEVEL", "level", float, 0.0)
        self.setting("COUNT", "points", int, 201)
        self.setting("OUTP", "on", lambda word: word == "ON", False)
        self.command("SHOOT", self.shoot)
        self.command("GET?", lambda trace: ",".join(map(str, self.traces[int(trace) - 1].view(float))))

    def shoot(self, argument):
        names, values = argument.split(","), self.values
        ports = int(names[0][2]), tuple(int(name[1]) for name in names)
        level = values["level"] if values["on"] else None
        sweep = PortSweep(*ports, values["frequency"], level, 1e3, values["points"])
        self.traces = self.air.sweep(sweep) * 10 ** (-self.pad_db / 20)


class PanelSettings(DriverSettings):
    letters: str = "01"


class Panel(Surface):
    """Takes a line with one letter for each element, and echoes it."""

    def __init__(self, setup, *, letters):
        self.elements, self.port, self.letters = setup.layout.dte_count, setup.settings.surface.port, letters

    def open(self):
        self.line = serial.serial_for_url(self.port, timeout=20)

    def close(self):
        self.line.close()

    def apply(self, states):
        message = ("".join(self.letters[state] for state in states) + "\n").encode()
        self.line.write(message)
        assert self.line.readline() == message


class PanelEmulator(EmulatedBoard):
    latched = None

    def __init__(self, setup, *, letters):
        super().__init__()
        self.letters, self.pending = letters, b""
        self.latched = np.zeros(setup.layout.dte_count, np.uint8)

    def receive(self, data):
        line, end, self.pending = (self.pending + data).rpartition(b"\n")
        if end:
            self.latched = np.array([self.letters.index(letter) for letter in line.decode()], np.uint8)
        return line + end

    def reboot(self):
        self.latched = 0 * self.latched


class SdrSettings(DriverSettings):
    scale: float = 1.0


class Sdr(Radio):
    def __init__(self, setup, *, scale):
        self.base_station = SdrReceiver(setup, scale)
        self.users = [SdrSender(self.base_station, user) for user in range(setup.users)]


class SdrReceiver(BaseStation):
    def __init__(self, setup, scale):
        self.antennas, self.scale = setup.bs_antennas, scale
        self.address = tuple(setup.settings.radio.address.split("::")[1:3])

    def open(self):
        with socket.create_connection(self.address, timeout=20) as connection:
            self.stream = connection.makefile("rw")

    def close(self):
        self.stream.close()

    def receive(self, slots):
        print(self.sending, file=self.stream, flush=True)
        return np.array(self.stream.readline().split(","), float).view(complex)[None] / self.scale


class SdrSender(UserEquipment):
    antennas = 1

    def __init__(self, receiver, user):
        self.receiver, self.user = receiver, user

    def transmit(self, pilots):
        self.receiver.sending = f"PING? {self.user} {complex(pilots[0, 0])}"

    def silence(self):
        pass


def emulate_sdr(air, table, *, scale):
    def ping(argument):
        user, pilot = argument.split()
        return ",".join(map(str, (scale * air.receive(int(user), [[complex(pilot)]])).ravel().view(float)))

    emulator = ScpiEmulator()
    emulator.command("PING?", ping)
    return emulator


class CableSettings(DriverSettings):
    delay_ns: float
    speed_m_s: float = 0.0


class Cables(ChannelSource):
    """Site n is reached through a cable of n times the delay, and the users recede."""

    def __init__(self, setup, *, delay_ns, speed_m_s):
        self.setup, self.delay_s, self.speed_m_s = setup, 1e-9 * delay_ns, speed_m_s
        self.moves = speed_m_s != 0

    def propagation(self, time_s, frequency_hz):
        setup = self.setup
        delays_s = np.arange(len(setup.layout.positions)) * self.delay_s + self.speed_m_s * time_s / 3e8
        gains = 1e-2 * np.exp(-2j * np.pi * frequency_hz * delays_s)
        to_bs = np.full((setup.bs_antennas, len(gains)), 1e-2)
        return Propagation(to_bs, np.tile(gains[:, None], (setup.users, 1, setup.ue_antennas)))


class Lstsq(Estimator):
    def estimate(self, capture):
        terms = []
        for states, pilots, received in zip(capture.states, capture.pilots, capture.received, strict=True):
            design = np.column_stack([capture.gamma[states], np.ones(len(states))]) * pilots
            terms.append(np.linalg.lstsq(design, received)[0][..., None])
        return Channel(np.array(terms)[:, :-1], np.array(terms)[:, -1], capture.gamma)


ACME = Driver(AcmeAnalyser, AcmeSettings, AcmeEmulator)
PANEL = Driver(Panel, PanelSettings, PanelEmulator)
SDR = Driver(Sdr, SdrSettings, emulate_sdr)
CABLES = Driver(Cables, CableSettings)
PANEL_WITHOUT_EMULATOR = Driver(Panel, PanelSettings)
