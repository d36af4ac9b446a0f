"""What can be checked of the manifest without a cluster."""

import re
from copy import deepcopy
from pathlib import PurePosixPath

import kubernetes_validate
import pytest
import yaml

from streamer.cli.arguments import parse_arguments
from streamer.cli.run import STOP_SECONDS
from streamer.config.load import load_settings
from tests.support.helpers import ROOT

OBJECTS = {each["kind"]: each for each in yaml.safe_load_all((ROOT / "docker" / "kubernetes.yaml").read_text())}
POD = OBJECTS["Deployment"]["spec"]["template"]
(CONTAINER,) = POD["spec"]["containers"]
DOCKERFILE = (ROOT / "docker" / "Dockerfile").read_text()
VERSION = "1.33"


def test_each_object_is_valid_for_kubernetes_and_a_misspelt_field_is_not():
    for each in OBJECTS.values():
        assert kubernetes_validate.validate(each, VERSION, strict=True) == VERSION
    misspelt = deepcopy(OBJECTS["Deployment"])
    misspelt["spec"]["template"]["spec"]["containers"][0]["livenesProbe"] = {}
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(misspelt, VERSION, strict=True)


def test_the_pod_agrees_with_the_image_and_the_service(log_file):
    mounts = {each["name"]: PurePosixPath(each["mountPath"]) for each in CONTAINER["volumeMounts"]}
    assert mounts.keys() == {each["name"] for each in POD["spec"]["volumes"]}
    file = parse_arguments(CONTAINER["args"]).config
    assert file.parent.as_posix() == str(mounts["settings"])
    variables = dict(re.findall(r"(STREAMER_\w+)=(\S+)", DOCKERFILE)) | {
        each["name"]: "::1" for each in CONTAINER["env"]
    }
    settings = load_settings(log_file(OBJECTS["ConfigMap"]["data"][file.name], "c.yaml"), variables, [])
    assert settings.kafka.sasl.password_file.parent.as_posix() == str(mounts["secrets"])
    assert (settings.http.port, settings.http.advertised_host) == (CONTAINER["ports"][0]["containerPort"], "::1")
    assert f"NUMBA_CACHE_DIR={mounts['cache']} " in DOCKERFILE
    assert f"USER {POD['spec']['securityContext']['runAsUser']}:" in DOCKERFILE
    selectors = (
        OBJECTS["Service"]["spec"]["selector"],
        OBJECTS["PodDisruptionBudget"]["spec"]["selector"]["matchLabels"],
    )
    assert selectors == (POD["metadata"]["labels"],) * 2
    pause = int(CONTAINER["lifecycle"]["preStop"]["exec"]["command"][-1])
    assert POD["spec"]["terminationGracePeriodSeconds"] > pause + STOP_SECONDS


def test_a_rollout_stops_at_a_pod_that_is_not_ready_and_the_old_pods_keep_their_settings():
    deployment, settings = OBJECTS["Deployment"]["spec"], OBJECTS["ConfigMap"]
    assert deployment["strategy"] == {"rollingUpdate": {"maxUnavailable": 0, "maxSurge": 1}}
    probe = CONTAINER["readinessProbe"]
    assert deployment["minReadySeconds"] > probe["periodSeconds"] * probe.get("failureThreshold", 3)
    assert settings["immutable"]
    assert {"name": "settings", "configMap": settings["metadata"]} in POD["spec"]["volumes"]


def test_an_outage_takes_a_pod_out_of_the_service_and_does_not_restart_it(service):
    def probes():
        kinds = ("startupProbe", "livenessProbe", "readinessProbe")
        return [service.get(CONTAINER[kind]["httpGet"]["path"]).status for kind in kinds]

    assert probes() == [200, 200, 503]
    service.observer.tick("standby")
    assert probes() == [200, 200, 200]
