"""docker-compose.yml and the Kubernetes pod, run as plain processes. Grafana is not run."""

import json
import math
import re
import time
from contextlib import ExitStack
from operator import itemgetter
from types import SimpleNamespace
from urllib.parse import quote, urlencode

import psutil
import pytest

from stopcert import GoldSample, Publisher, ReviewedDocument
from tests.deploy.containers import ROOT, Host, compose_services, free_ports, image, manifests
from tests.endpoints import endpoint
from tests.histories import POSITIVES
from tests.kafka.bus import eventually, get
from tests.programs import program
from tests.rows import AWKWARD

DASHBOARD = json.loads((ROOT / "deploy" / "grafana" / "dashboards" / "stopcert.json").read_text())
FIRST = {panel["title"]: panel["targets"][0] for panel in DASHBOARD["panels"]}


def at(port):
    return SimpleNamespace(url=f"http://127.0.0.1:{port}")


@pytest.fixture(scope="module")
def ports():
    return free_ports(9092, 19092, 9093, 6066, 6067, 9090)


@pytest.fixture(scope="module")
def webhook():
    with endpoint() as server:
        yield server


@pytest.fixture(scope="module")
def host(tmp_path_factory, ports, webhook):
    given = {"STOPCERT_WEBHOOK": webhook.url, "STOPCERT_WEBHOOK_SECRET": "whsec_" + "A" * 32}
    services, built = compose_services("--profile", "demo", "--profile", "notify", **given), image()
    with ExitStack() as stack:
        host = Host(tmp_path_factory.mktemp("compose"), stack, ports)
        stack.callback(lambda: [print(log.read_text()[-3000:]) for log in host.folder.glob("*.log")])
        for name in ("kafka", "stopcert", "prometheus", "demo"):
            for volume in services[name]["volumes"]:
                host.mount(volume["target"], volume["source"] if volume["type"] == "bind" else None)

        def variables(name):
            return built["ENV"] | services[name].get("environment", {})

        def healthy(name):
            return host.passes(services[name]["healthcheck"]["test"][1:], variables(name))

        assert not any([healthy("kafka"), healthy("stopcert"), host.passes(built["HEALTHCHECK"], built["ENV"])])
        host.start_kafka(services["kafka"]["environment"])
        host.start("prometheus", [program("prometheus"), *services["prometheus"]["command"]], {})
        eventually(lambda: healthy("kafka"))
        host.start("stopcert", built["ENTRYPOINT"] + built["CMD"], variables("stopcert"))
        eventually(lambda: time.sleep(0.3) or healthy("stopcert"))
        assert host.passes(built["HEALTHCHECK"], built["ENV"])
        host.start("demo", services["demo"]["entrypoint"], variables("demo"))
        notifier = variables("notifier") | {"no_proxy": "*"}
        host.start("notifier", built["ENTRYPOINT"] + services["notifier"]["command"], notifier)
        eventually(lambda: time.sleep(0.3) or host.passes(built["HEALTHCHECK"], notifier))
        yield host


def prometheus(ports, route, **parameters):
    """None until it is up."""
    status, text = get(at(ports[9090]), f"/api/v1/{route}?{urlencode(parameters)}")
    assert status in (200, 503, None), text
    return json.loads(text)["data"] if status == 200 else None


def values(ports, target):
    """What Grafana would get for a panel's query, with the dashboard's own time range."""
    query, now = target["expr"].replace("$__rate_interval", "20s").replace("$__range", "1h"), time.time()
    if target.get("instant"):
        series = [(each["metric"], each["value"]) for each in prometheus(ports, "query", query=query)["result"]]
    else:
        result = prometheus(ports, "query_range", query=query, start=now - 3600, end=now, step=5)["result"]
        series = [(each["metric"], each["values"][-1]) for each in result]
    return [(labels, float(value)) for labels, (_, value) in series if not math.isnan(float(value))]


def a_real_prometheus_answers_every_dashboard_query(ports):
    eventually(lambda: prometheus(ports, "query", query="up"))
    eventually(lambda: ({"matter": "demo-finished"}, 1) in values(ports, FIRST["Certified matters"]))
    # No matter of the demo is withdrawn.
    panels = [panel for panel in DASHBOARD["panels"] if panel["title"] != "Withdrawn matters"]
    for target in (target for panel in panels for target in panel["targets"]):
        for labels, _ in eventually(lambda target=target: values(ports, target)):
            assert set(re.findall(r"{{(\w+)}}", target.get("legendFormat", ""))) <= labels.keys()
    # On a slow machine demo-fast may be certified by now.
    titles = ("Certified", "Reviewing", "No sample", "Withdrawn", "Dead letters", "Workers ready")
    eventually(
        lambda: [value for title in titles for _, value in values(ports, FIRST[title])],
        lambda counts: counts in ([1, 3, 1, 0, 0, 1], [2, 2, 1, 0, 0, 1]),
    )
    # A scrape that finds the worker not ready has no matters.
    closest = {labels["matter"] for labels, _ in eventually(lambda: values(ports, FIRST["Closest to the stop"]))}
    assert closest - {"demo-fast"} == {"demo-slow", "demo-audit"}
    eventually(lambda: values(ports, FIRST["Audits"]) == [({"matter": "demo-audit"}, 0.8)])

    def firing():
        alerts = prometheus(ports, "alerts")["alerts"]
        return [(a["labels"]["alertname"], a["labels"].get("matter")) for a in alerts if a["state"] == "firing"]

    eventually(lambda: set(firing()) - {("StopcertCertified", "demo-fast")} == {("StopcertCertified", "demo-finished")})
    named = set(re.findall(r"stopcert_\w+", (ROOT / "deploy" / "prometheus" / "alerts.yml").read_text()))
    eventually(lambda: named - set(prometheus(ports, "label/__name__/values")), lambda missing: not missing)


def a_withdrawn_matter_shows_under_its_own_name(ports):
    def code(documents, decision):
        publisher.send(ReviewedDocument(matter_id=AWKWARD, document_id=each, decision=decision) for each in documents)

    with Publisher(f"127.0.0.1:{ports[9092]}") as publisher:
        publisher.register(GoldSample(matter_id=AWKWARD, sample_id="s1", positive_ids=POSITIVES))
        code(POSITIVES[:28], "relevant")
        eventually(lambda: '"certified"' in get(at(ports[6066]), f"/matters/{quote(AWKWARD, safe='')}")[1])
        code(POSITIVES[:1], "cleared")
    eventually(lambda: values(ports, FIRST["Withdrawn matters"]) == [({"matter": AWKWARD}, 1)])
    eventually(lambda: values(ports, FIRST["Withdrawn"]) == [({}, 1)])


def the_kubernetes_pod_passes_its_probes(compose, ports):
    """It joins Compose's worker, through the listener that Compose publishes."""
    built, kinds = image(), {each["kind"]: each for each in manifests()}
    pod = kinds["StatefulSet"]["spec"]["template"]["spec"]
    [container], own = pod["containers"], ports | free_ports(6066)
    (compose.folder / "pod").mkdir()
    host = Host(compose.folder / "pod", compose.stack, own)
    mounts = {
        each["name"]: host.mount(each["mountPath"]) for each in container["volumeMounts"] if each["name"] != "tmp"
    }
    for name, text in kinds["ConfigMap"]["data"].items():
        (mounts["settings"] / name).write_text(host.local(text))
    variables = built["ENV"] | {each["name"]: each["value"] for each in container["env"]}
    host.start("pod", built["ENTRYPOINT"] + container["args"], variables)

    named = {each["name"]: own[each["containerPort"]] for each in container["ports"]}
    for probe in (container[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")):
        eventually(lambda probe=probe: get(at(named[probe["port"]]), probe["path"])[0] == 200)
    eventually(lambda: '"certified"' in get(at(named["http"]), "/matters/demo-finished")[1])
    assert any(mounts["data"].iterdir())
    lines = [json.loads(line) for line in host.log("pod").read_text().splitlines()]
    assert any(line["message"].startswith("Listening on http://127.0.0.1:") for line in lines)


# One test, so that a parallel run starts the containers once.
def test_the_containers_commands_work_together(host, ports, webhook):
    a_real_prometheus_answers_every_dashboard_query(ports)
    a_withdrawn_matter_shows_under_its_own_name(ports)
    certificate = ("demo-finished", "stopcert.stop-certified.v1")
    eventually(lambda: certificate in [itemgetter("subject", "type")(json.loads(post.body)) for post in webhook.posts])
    the_kubernetes_pod_passes_its_probes(host, ports)
    for process in host.processes.values():
        sockets = psutil.Process(process.pid).net_connections()
        assert {each.laddr.ip.removeprefix("::ffff:") for each in sockets} == {"127.0.0.1"}
