"""Running Apicurio Registry, which keeps its schemas in memory and serves Confluent's API."""

import json
import subprocess
import tarfile
from collections.abc import Sequence
from pathlib import Path
from urllib.request import Request, urlopen

from tests.support.local_kafka import HOST, QUICK_START, free_ports, jars
from tests.support.rig import wait_for

_WHOLE_ARCHIVE = (
    "<type>tar.gz</type><classifier>all</classifier>"
    "<exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions>"
)
_ARTIFACT = ("io.apicurio", "apicurio-registry-app", "2.3.1.Final", _WHOLE_ARCHIVE)
PATH = "/apis/ccompat/v6"


class Registry:
    def __init__(self, folder: Path) -> None:
        with tarfile.open(next(jars("apicurio-registry-2.3.1", [_ARTIFACT]).glob("*.tar.gz"))) as archive:
            archive.extractall(folder)
        self.folder = folder
        (self.port,) = free_ports(1)
        self.url = f"http://{HOST}:{self.port}{PATH}"
        address = f"-Dquarkus.http.host={HOST}", f"-Dquarkus.http.port={self.port}"
        with (folder / "log").open("wb") as log:
            command = ["java", "-Xmx512m", *QUICK_START, *address, "-jar", next(folder.glob("*-runner.jar"))]
            self._process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)

    def wait(self) -> None:
        def answers() -> bool:
            try:
                return urlopen(f"{self.url}/subjects", timeout=30).status == 200
            except OSError:
                return False

        wait_for(answers, "the schema registry", 180)

    def register(self, subject: str, kind: str, schema: str, references: Sequence[tuple[str, str]] = ()) -> bytes:
        """Returns what a record of this schema starts with. A reference is a name and a subject."""
        referenced = [{"name": name, "subject": other, "version": 1} for name, other in references]
        body = json.dumps({"schemaType": kind, "schema": schema, "references": referenced}).encode()
        headers = {"Content-Type": "application/vnd.schemaregistry.v1+json"}
        with urlopen(Request(f"{self.url}/subjects/{subject}/versions", body, headers), timeout=60) as answer:
            return b"\0" + json.load(answer)["id"].to_bytes(4)

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
