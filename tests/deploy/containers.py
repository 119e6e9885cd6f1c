"""The processes that the containers in deploy/ would run, started on loopback with no container engine."""

import argparse
import contextlib
import json
import os
import re
import shutil
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path
from unittest import mock

import pytest

from logucb.cli import serve
from logucb.config import load_config
from logucb.security import Security
from tests.support.redis_servers import free_port, wait_until
from tests.support.server import ServerProcess

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def instructions(keyword):
    """The arguments of each of the Dockerfile's instructions of one kind."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", " ")
    return re.findall(rf"^{keyword} +(.*)$", text, re.MULTILINE)


@dataclass(frozen=True)
class Container:
    arguments: list[str]
    environment: dict[str, str]

    @staticmethod
    def of_image(arguments, environment):
        """What the Dockerfile's image runs, given these."""
        pairs = (pair.split("=") for line in instructions("ENV") for pair in line.split())
        built_in = {name: value for name, value in pairs if name != "PATH"}
        command = json.loads(instructions("ENTRYPOINT")[0]) + (
            arguments or json.loads(instructions("CMD")[0])
        )
        return Container(command, built_in | environment)

    def moved(self, places):
        """With each path or address replaced by its stand-in on this machine."""
        pattern = re.compile("|".join(map(re.escape, sorted(places, key=len, reverse=True))))

        def move(text):
            return pattern.sub(lambda found: str(places[found[0]]), text)

        return Container(list(map(move, self.arguments)), {k: move(v) for k, v in self.environment.items()})

    def config(self):
        """What `logucb serve` makes of this, with the check that it does before it listens."""
        assert self.arguments[:2] == ["logucb", "serve"]
        parser = argparse.ArgumentParser()
        serve.add_arguments(parser)
        args = parser.parse_args(self.arguments[2:])
        config = load_config(args.config, vars(args), self.environment)
        security = Security.from_arguments(args, self.environment)
        security.check_host(config.server.host)
        return replace(config, security=security)

    def serve(self, folder):
        # The last --config wins over the empty file that ServerProcess names.
        arguments = ["--config", self.environment["LOGUCB_CONFIG"], *self.arguments[2:]]
        with mock.patch.dict(os.environ, self.environment):
            http_port = 0 if "LOGUCB_HTTP_PORT" in self.environment else None
            return ServerProcess(
                folder, arguments=arguments, host="127.0.0.1", redis_url=None, http_port=http_port
            )

    @contextlib.contextmanager
    def redis(self, folder, probe):
        """Run Redis until its probe passes, and yield its address."""
        port, environment = str(free_port()), os.environ | self.environment
        arguments = [str(folder) if argument == "/data" else argument for argument in self.arguments[1:]]
        command = [program(self.arguments[0]), *arguments, "--bind", "127.0.0.1", "--port", port]
        check = [program(probe[0]), "-p", port, *probe[1:]]
        with subprocess.Popen(command, cwd=folder, env=environment) as process:
            try:
                wait_until(lambda: subprocess.run(check, env=environment).returncode == 0, "Redis's probe")
                yield f"127.0.0.1:{port}"
            finally:
                process.kill()
