"""The version tells this source from every release."""

import re

from packaging.version import Version

from tests.release.records import RELEASES, declared_version
from tests.support.helpers import ROOT


def test_the_version_is_above_that_of_every_release():
    assert Version(declared_version(ROOT)) > max(Version(release.version) for release in RELEASES.values())


def test_the_manifest_names_the_image_of_this_version():
    manifest = (ROOT / "docker" / "kubernetes.yaml").read_text(encoding="utf-8")
    assert re.findall(r"bumerank-streamer:(\S+)", manifest) == [declared_version(ROOT)]
