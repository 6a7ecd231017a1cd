"""A real device behind a slow line: a proxy on loopback that throttles each direction."""

import socket
import threading
import time
from contextlib import ExitStack, suppress

from lungwatch_host.db import audio
from tests.processes import DEVICE, Service

_PACKET_BYTES = 500


class Line:
    def __init__(self, broker_port, kbit_s):
        self.kbit_s, self._broker_port = kbit_s, broker_port
        self.carried = {"up": 0, "down": 0}
        self.connections, self.is_plugged = 0, True
        self._ends = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port = self._server.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        _end(self._server)
        self.cut()

    def cut(self):
        """What was under way is lost."""
        while self._ends:
            _end(self._ends.pop())

    def _accept(self):
        with suppress(OSError):
            while True:
                home = self._server.accept()[0]
                if not self.is_plugged:
                    _end(home)
                    continue
                broker = socket.create_connection(("127.0.0.1", self._broker_port))
                self._ends += [home, broker]
                self.connections += 1
                for way in (("up", home, broker), ("down", broker, home)):
                    threading.Thread(target=self._carry, args=way, daemon=True).start()

    def _carry(self, direction, source, target):
        with suppress(OSError):
            while packet := source.recv(_PACKET_BYTES):
                time.sleep(8 * len(packet) / (1000 * self.kbit_s))
                target.sendall(packet)
                self.carried[direction] += len(packet)
        _end(source)
        _end(target)


def _end(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()


class Home(ExitStack):
    """A replaying device of `rig`'s clinic, not yet switched on."""

    def __init__(self, rig, kbit_s, **options):
        super().__init__()
        self._rig, self._played = rig, 0
        self.line = self.enter_context(Line(rig.port, kbit_s))
        config, self.state = rig.folder / "pi.toml", rig.folder / "state-pi"
        rig.add("pi", "--patient", "Simulated 01")
        text = config.read_text()
        assert f"port = {rig.port}" in text
        config.write_text(text.replace(f"port = {rig.port}", f"port = {self.line.port}"))
        (rig.folder / "inbox-pi").mkdir()
        command = DEVICE, "run", "--config", config
        self.device = Service(rig.folder / "device.log", *command, **options)

    @property
    def status(self):
        return self._rig.device("pi").status

    @property
    def waiting_sound(self):
        return sorted(self.state.glob("audio/*/*.flac"))

    def consent(self, is_given):
        word = "allow" if is_given else "withdraw"
        self._rig.command("audio", word, "--device", "pi", "--note", "Simulated")

    def has_consent(self):
        return self.status and self.status.care.audio_consent

    def restart(self):
        self.device.kill()
        self.device.start()

    def measure(self, *files):
        """Returns once they are in the outbox."""
        for file in files:
            self._played += 1
            (draft := self._rig.folder / "draft").write_bytes(file.read_bytes())
            draft.rename(self._rig.folder / f"inbox-pi/{self._played:04}.wav")
        self._rig.until(lambda: self.device.output.count("Saved reading") == self._played, 300)

    def arrived(self):
        """The readings' sequence numbers, in the order of arrival."""
        return [row.sequence for row in sorted(self._rig.rows("readings"))]

    def partial_bytes(self):
        return sum(len(row.flac) for row in self._rig.rows("audio_pieces"))

    def stored_sound(self, reading_id):
        patient_id = self._rig.device("pi").assignment.patient_id
        with self._rig.clinic.database.reading() as db:
            return audio.audio_of(db, patient_id, reading_id)
