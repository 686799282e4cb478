"""The deployment files against their schemas, and against each other."""

import json
import re
import runpy
from fnmatch import fnmatch

import pytest
import yaml
from kubernetes_validate import ValidationError, validate

from tests.deploy.containers import ROOT, compose_services, image, manifests, output
from tests.programs import program

DEPLOY = ROOT / "deploy"


def test_compose_publishes_on_loopback_only_and_feeds_or_notifies_only_in_a_profile():
    services = compose_services("--profile", "demo", "--profile", "notify")
    assert services.keys() - compose_services().keys() == {"demo", "notifier"}
    published = {name: [port["host_ip"] for port in each.get("ports", [])] for name, each in services.items()}
    assert published == {name: [] if name in ("demo", "notifier") else ["127.0.0.1"] for name in services}
    assert published.keys() == {"kafka", "stopcert", "prometheus", "grafana", "demo", "notifier"}


def test_the_image_is_not_root_and_its_context_holds_what_it_copies():
    assert int(image()["USER"].partition(":")[0]) > 0
    lines = re.findall(r"^COPY (?!--from)(?:--\S+ )?(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.MULTILINE)
    copied = set(" ".join(lines).split())
    assert copied == set(re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / name).exists() for name in copied)


def test_grafana_is_given_the_dashboard_and_composes_prometheus():
    services = compose_services()
    grafana = services["grafana"]
    mounts = {volume["target"]: ROOT / volume["source"] for volume in grafana["volumes"]}
    provisioning = mounts["/etc/grafana/provisioning"]
    [source] = yaml.safe_load((provisioning / "datasources" / "prometheus.yml").read_text())["datasources"]
    [provider] = yaml.safe_load((provisioning / "dashboards" / "stopcert.yml").read_text())["providers"]
    assert source["url"] == f"http://prometheus:{services['prometheus']['ports'][0]['target']}"
    [path] = mounts[provider["options"]["path"]].iterdir()
    assert fnmatch(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"], f"*/dashboards/{path.name}")

    dashboard = json.loads(path.read_text())
    # A variable that held matter ids would put users' text into the queries.
    assert [(each["type"], each["query"]) for each in dashboard["templating"]["list"]] == [
        ("datasource", source["type"])
    ]
    boxes = [panel["gridPos"] for panel in dashboard["panels"]]
    cells = [(b["x"] + x, b["y"] + y) for b in boxes for x in range(b["w"]) for y in range(b["h"])]
    assert sorted(cells) == [(x, y) for x in range(24) for y in range(len(cells) // 24)]


def test_the_dashboard_is_what_its_script_writes():
    built = runpy.run_path(str(DEPLOY / "grafana" / "build.py"))["as_json"]()
    committed = (DEPLOY / "grafana" / "dashboards" / "stopcert.json").read_text()
    assert json.loads(committed) == json.loads(built), "Run `python deploy/grafana/build.py`."


def test_the_kubernetes_manifests_fit_their_schemas():
    built = manifests()
    notifier = yaml.safe_load((DEPLOY / "kubernetes" / "notifier.yaml").read_text())
    for manifest in [*built, notifier]:
        validate(manifest, "1.33", strict=True)
    [workers] = [each for each in built if each["kind"] == "StatefulSet"]
    pod = workers["spec"]["template"]
    assert all(each["spec"]["selector"] == pod["metadata"]["labels"] for each in built if each["kind"] == "Service")
    assert f"{pod['spec']['securityContext']['runAsUser']}:" in image()["USER"]
    assert pod["spec"]["enableServiceLinks"] is False

    pod["spec"]["containers"][0]["readynessProbe"] = {}
    with pytest.raises(ValidationError):
        validate(workers, "1.33", strict=True)


def test_promtool_passes_the_alerts_and_each_is_tested_and_documented():
    promtool, tests = program("promtool"), sorted((ROOT / "tests" / "deploy").glob("*.test.yml"))
    output(promtool, "check", "config", DEPLOY / "prometheus" / "prometheus.yml")
    output(promtool, "test", "rules", *tests)
    alerts = set(re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "alerts.yml").read_text()))
    groups = [test for path in tests for test in yaml.safe_load(path.read_text())["tests"]]
    cases = [case for test in groups for case in test["alert_rule_test"]]
    assert {(case["alertname"], "exp_alerts" in case) for case in cases} == {
        (alert, fires) for alert in alerts for fires in (True, False)
    }
    pages = "".join((ROOT / "docs/engineers" / name).read_text() for name in ("operations.md", "notifications.md"))
    assert set(re.findall(r"`(Stopcert\w+)`", pages)) == alerts
