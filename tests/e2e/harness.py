"""Real processes, sockets and pseudo-terminals, on loopback."""

import json
import os
import random
import select
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import tty
from collections import deque
from pathlib import Path

import pytest

BIN = Path(sys.executable).parent
ROOT = Path(__file__).parents[2]
PATIENCE = 30
_given_ports = set()


def free_port():
    # Below the kernel's own range, so that no outgoing connection takes it while a server is down.
    while True:
        port = random.SystemRandom().randrange(15_000, 32_000)
        try:
            socket.create_server(("127.0.0.1", port)).close()
        except OSError:
            continue
        if port not in _given_ports:
            _given_ports.add(port)
            return port


def program(name):
    """The path of a system program. Without it a test skips, except in CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def eventually(check, seconds=PATIENCE):
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def is_listening(port):
    try:
        socket.create_connection(("127.0.0.1", port), timeout=1).close()
    except OSError:
        return False
    return True


def osysd(*arguments, **options):
    command = [BIN / "osysd", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


class Process:
    def __init__(self, command, log, **options):
        self.log_path = log
        with open(log, "ab") as output:
            options = {"stdin": subprocess.DEVNULL, "stdout": output, "cwd": log.parent} | options
            self.popen = subprocess.Popen(list(map(str, command)), stderr=output, **options)

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_port(self, port):
        eventually(lambda: self.popen.poll() is not None or is_listening(port))
        assert self.popen.poll() is None, self.log

    def stop(self, how=signal.SIGTERM):
        if self.popen.poll() is None:
            self.popen.send_signal(how)
        try:
            return self.popen.wait(PATIENCE)
        finally:
            self.popen.kill()

    def kill(self):
        self.stop(signal.SIGKILL)

    def memory(self):
        """Resident megabytes."""
        return (
            int(Path(f"/proc/{self.popen.pid}/statm").read_text().split()[1])
            * os.sysconf("SC_PAGE_SIZE")
            / 1e6
        )

    def cpu_seconds(self):
        fields = Path(f"/proc/{self.popen.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


class Site:
    """A folder with a configuration, and whatever was started on it."""

    def __init__(self, folder, toml="", server="", name="lyon"):
        folder.mkdir(exist_ok=True)
        self.folder, self.name = folder, name
        self.file = folder / "osysd.toml"
        self.ports = {key: free_port() for key in ("control", "amp", "web")}
        self.server = None
        self._closers = []
        self.write(toml, server)

    def write(self, toml, server=""):
        lines = [
            f'{key} = "tcp:{port}:interface=127.0.0.1"'
            for key, port in self.ports.items()
            if f"{key} =" not in server
        ]
        self.file.write_text("\n".join(["[server]", f'site = "{self.name}"', *lines, server, toml]))

    def start(self, *command, **options):
        self.server = self.spawn([*(command or (BIN / "osysd", "run")), "-c", self.file], "server", **options)
        self.server.wait_for_port(self.ports["control"])
        return self.server

    def spawn(self, command, name, **options):
        process = Process(command, self.folder / f"{name}.log", **options)
        self._closers.append(process.kill)
        return process

    def simulate(self, *options, file=None):
        command = [BIN / "osysd", "simulate", "-c", file or self.file, *options]
        process = self.spawn(command, "simulator", stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        return Operator(process)

    def control(self, token=None):
        control = Control(self.ports["control"])
        self._closers.append(control.close)
        if token:
            control.ask(f"auth {token}")
        return control

    def far_end(self, name, respond):
        end = FarEnd(self.folder / name, respond)
        self._closers.append(end.close)
        return end

    def close(self):
        while self._closers:
            self._closers.pop()()


class Refusal(Exception):
    pass


def _result(line):
    if not line.startswith("OK "):
        raise Refusal(line.strip())
    return json.loads(line[3:])


class Control:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=PATIENCE)
        self.file = self.socket.makefile("rb")
        self.events = deque()

    def send(self, line):
        self.socket.sendall(line.encode() + b"\n")

    def line(self):
        line = self.file.readline()
        if not line.endswith(b"\n"):
            raise ConnectionError("the server hung up")
        return line.decode()

    def reply(self):
        while (line := self.line()).startswith(("  ", "EVENT ")):
            if line.startswith("EVENT "):
                self.events.append(json.loads(line[6:]))
        return _result(line)

    def ask(self, line):
        self.send(line)
        return self.reply()

    def event(self):
        while not self.events:
            if (line := self.line()).startswith("EVENT "):
                return json.loads(line[6:])
        return self.events.popleft()

    def device(self, name):
        return next(device for device in self.ask("devices")["devices"] if device["name"] == name)

    def wait_online(self):
        eventually(lambda: all(device["online"] for device in self.ask("devices")["devices"]))
        return self

    def close(self):
        self.file.close()
        self.socket.close()


class Operator:
    """The console of `osysd simulate`."""

    def __init__(self, process):
        self.process = process
        self.ask("help")

    def ask(self, line):
        print(line, file=self.process.popen.stdin, flush=True)
        while (reply := self.process.popen.stdout.readline()).startswith("  "):
            pass
        assert reply, self.process.log
        return _result(reply)


class FarEnd:
    """The devices' end of a pseudo-terminal. `respond` gets each CR-ended frame and may return bytes."""

    def __init__(self, path, respond):
        self.frames = []
        self._master, self._slave = os.openpty()
        tty.setraw(self._slave)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._slave))
        self._path, self._respond, self._open = path, respond, True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        buffer = b""
        while self._open:
            if select.select([self._master], [], [], 0.05)[0]:
                *frames, buffer = (buffer + os.read(self._master, 4096)).split(b"\r")
                for frame in frames:
                    self.frames.append(frame + b"\r")
                    self.write(self._respond(frame + b"\r") or b"")

    def write(self, data):
        if data:
            os.write(self._master, data)

    def close(self):
        if self._open:
            self._open = False
            self._thread.join()
            self._path.unlink()
            os.close(self._master)
            os.close(self._slave)


class LiteralTerminal:
    """Terminal 01 with no checksum: a queue of messages, and nothing else."""

    def __init__(self):
        self.waiting = deque()
        self.last = None

    def __call__(self, frame):
        if frame == b"01\x1bA\r":
            if not self.waiting:
                return None
            self.last = self.waiting.popleft()
            return self.last
        return {b"01\x1bB\r": self.last, b"01\x1bZ\r": b"01\r"}.get(frame, b"01\x06\r")
