"""Commands run as processes of their own, on loopback ports that the system chooses."""

import dataclasses
import json
import re
import signal
import subprocess
import sys
import time

import pytest

from usrp_isac.radio.settings import RadioConfig

ANY_PORT = "tcp://127.0.0.1:*"


def until(condition, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return value


class Command:
    def __init__(self, arguments, log, **options):
        self._log = log
        with log.open("w") as stderr:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "usrp_isac", *map(str, arguments), "--json"],
                stdout=subprocess.PIPE,
                stderr=stderr,
                **options,
            )

    @property
    def log(self):
        return self._log.read_text()

    @property
    def endpoint(self):
        return self.says(r" on (tcp://[\d.:]+)\s")[1]

    @property
    def radio(self):
        """The configuration of a client of this server."""
        return RadioConfig(backend="remote", endpoint=self.endpoint)

    def says(self, pattern):
        until(lambda: re.search(pattern, self.log) or self.process.poll() is not None)
        found = re.search(pattern, self.log)
        assert found, self.log
        return found

    def result(self):
        """Wait for the command to end well, and return its document."""
        output = self.process.communicate(timeout=60)[0]
        assert self.process.returncode == 0, self.log
        return json.loads(output, parse_constant=pytest.fail)

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.result()


class Processes:
    def __init__(self, folder):
        self._folder, self._commands = folder, []

    def file(self, config):
        """Return a file that holds a `Config`, or a mapping of its keys."""
        path = self._folder / f"{len(list(self._folder.iterdir()))}.yaml"
        path.write_text(json.dumps(config, default=dataclasses.asdict))
        return path

    def start(self, *arguments, **options):
        log = self._folder / f"{len(self._commands)}.log"
        self._commands.append(Command(arguments, log, **options))
        return self._commands[-1]

    def serve(self, config, *arguments):
        return self.start("serve", self.file(config), "--bind", ANY_PORT, *arguments)

    def end(self):
        for command in self._commands:
            with command.process:
                command.process.kill()


def _processes(tmp_path_factory):
    processes = Processes(tmp_path_factory.mktemp("processes"))
    yield processes
    processes.end()


processes = pytest.fixture(_processes, name="processes")
module_processes = pytest.fixture(_processes, name="module_processes", scope="module")
