"""Writes dashboards/stopcert.json with Grafana's Foundation SDK: `python deploy/grafana/build.py`.

The only variable is the data source, so no matter's id is ever put into a query.
"""

from pathlib import Path
from string import ascii_uppercase
from typing import TypeVar

from grafana_foundation_sdk.builders import bargauge, common, dashboard, prometheus, stat, table, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

Panel = TypeVar("Panel", stat.Panel, bargauge.Panel, table.Panel, timeseries.Panel)


def each(metric: str) -> str:
    """Gives one series for each matter, whichever worker reports it."""
    return f"max by (matter) (stopcert_{metric})"


def rate(counter: str) -> str:
    return f"rate(stopcert_{counter}[$__rate_interval])"


def needing(reason: str) -> str:
    return f'sum(stopcert_matters_needing_attention{{reason="{reason}"}})'


PROGRESS = f"clamp_max({each('sample_positives_found')} / {each('sample_positives_required')}, 1)"
AUDITED = each("audit_target")
BOUND = each("recall_watchable_bound")
LATEST = common.ReduceDataOptions().calcs(["lastNotNull"])
SHARE: dict[str, object] = {"unit": "percentunit", "decimals": 2}


def query(expr: str, legend: str = "__auto") -> prometheus.Dataquery:
    return prometheus.Dataquery().expr(expr).legend_format(legend)


def panel(kind: Panel, title: str, description: str, size: tuple[int, int], *queries: prometheus.Dataquery) -> Panel:
    for letter, target in zip(ascii_uppercase, queries, strict=False):
        kind.with_target(target.ref_id(letter))
    source = styles.DataSourceRef("prometheus", "${datasource}")
    return kind.title(title).description(description).span(size[0]).height(size[1]).datasource(source)


def colours(base: str, **starts: float) -> dashboard.ThresholdsConfig:
    steps = [models.Threshold(None, base), *(models.Threshold(start, colour) for colour, start in starts.items())]
    return dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps)


def number(title: str, description: str, expr: str, base: str = "green", width: int = 3, **starts: float) -> stat.Panel:
    made = panel(stat.Panel(), title, description, (width, 4), query(expr).instant())
    made.unit("short").decimals(0).no_value("none").thresholds(colours(base, **starts)).reduce_options(LATEST)
    return made.color_mode(styles.BigValueColorMode.BACKGROUND).graph_mode(styles.BigValueGraphMode.NONE)


def names(title: str, description: str, chosen: str, colour: str) -> stat.Panel:
    made = panel(stat.Panel(), title, description, (6, 8), query(f"topk(30, {chosen})", "{{matter}}").instant())
    made.no_value("None").thresholds(colours("text", **{colour: 1})).reduce_options(LATEST)
    made.color_mode(styles.BigValueColorMode.VALUE).graph_mode(styles.BigValueGraphMode.NONE)
    return made.text_mode(styles.BigValueTextMode.NAME).orientation(styles.VizOrientation.HORIZONTAL)


def lines(title: str, description: str, unit: str, series: dict[str, str], width: int = 8) -> timeseries.Panel:
    """`series` gives each query under its legend."""
    queries = (query(expr, legend).range() for legend, expr in series.items())
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    made = panel(timeseries.Panel(), title, description, (width, 8), *queries)
    return made.unit(unit).min(0).legend(legend.placement(styles.LegendPlacement.BOTTOM))


def matters(title: str, description: str, order: str, columns: dict[str, tuple[str, dict[str, object]]]) -> table.Panel:
    """Makes a table with a row for each matter. `columns` gives each heading's query, and how to show its values."""
    queries = (query(expr).instant().format(PromQueryFormat.TABLE) for expr, _ in columns.values())
    made = panel(table.Panel(), title, description, (24, 9), *queries).filterable(True)
    for heading, (_, shown) in columns.items():
        if shown:
            made.override_by_name(heading, [models.DynamicConfigValue(*setting) for setting in shown.items()])
    headings = {f"Value #{letter}": heading for letter, heading in zip(ascii_uppercase, columns, strict=False)}
    organized = {"excludeByName": {"Time": True}, "renameByName": {"matter": "Matter", **headings}}
    made.with_transformation(models.DataTransformerConfig("merge", options={}))
    made.with_transformation(models.DataTransformerConfig("organize", options=organized))
    return made.sort_by([common.TableSortByFieldState().display_name(order).desc(True)])


def yes_or_no(colour: str) -> dict[str, object]:
    words = {"0": models.ValueMappingResult("no", "text"), "1": models.ValueMappingResult("yes", colour)}
    return {"mappings": [models.ValueMap(words)], "custom.cellOptions": styles.TableColorTextCellOptions()}


def totals() -> list[stat.Panel]:
    state = 'sum(stopcert_matters{{state="{}"}})'.format
    age = "clamp_min(time() - max(stopcert_newest_decision_timestamp_seconds), 0)"
    lag = 'sum(stopcert_lag_records{stage="intake"})'
    letters = "ceil(sum(increase(stopcert_dead_letters_total[$__range])))"
    unlisted, undelivered = "sum(stopcert_matters_unlisted)", "sum(stopcert_notifier_waiting_events)"
    return [
        number("Certified", "Open matters whose certificate stands.", state("certified"), "blue", green=1),
        number("Reviewing", "Matters with a sample or an audit, and no stop yet.", state("reviewing"), "blue"),
        number("No sample", "Matters with no sample and no audit.", state("awaiting_sample"), "blue", orange=1),
        number(
            "Withdrawn", "Matters that had a certificate withdrawn, and have none now.", needing("withdrawn"), red=1
        ),
        number("Since last decision", "In any open matter.", age, orange=3600, red=86400).unit("s"),
        number("Input waiting", "Input records that no worker has taken in yet.", lag, orange=10_000),
        number("Dead letters", "Over the dashboard's time range.", letters, orange=1),
        number("Workers ready", "Workers that are caught up.", "sum(stopcert_ready) or vector(0)", "red", green=1),
        number(
            "Verdicts waiting", "`stopcert status` says what each waits for.", needing("waiting"), width=6, orange=1
        ),
        number("Lost input", "Matters held back until a loss is acknowledged.", needing("lost_input"), width=6, red=1),
        number("Undelivered", "Events that a notifier has yet to deliver.", undelivered, width=6, orange=1),
        number("Unlisted", "Matters past --metrics-matters. Only the totals count them.", unlisted, width=6, orange=1),
    ]


def by_matter() -> list[bargauge.Panel | stat.Panel | table.Panel]:
    about = "Positives found, as a share of those required, for the 15 closest matters. This is progress, not recall."
    nearest = query(f"sort_desc(topk(15, {PROGRESS} < 1))", "{{matter}}").instant()
    closest = panel(bargauge.Panel(), "Closest to the stop", about, (12, 8), nearest)
    closest.unit("percentunit").decimals(1).min(0).max(1).no_value("No matter is under review")
    closest.thresholds(colours("blue")).display_name("${__field.labels.matter}").reduce_options(LATEST)
    closest.orientation(styles.VizOrientation.HORIZONTAL).display_mode(styles.BarGaugeDisplayMode.BASIC)
    bar = SHARE | {
        "decimals": 1,
        "min": 0,
        "max": 1,
        "color": models.FieldColor(models.FieldColorModeId.FIXED, "blue"),
        "custom.cellOptions": styles.TableBarGaugeCellOptions(styles.BarGaugeDisplayMode.BASIC),
    }
    withdrawn = f"{each('certificates_withdrawn')} > 0 unless {each('certified')} == 1"
    return [
        closest,
        names("Certified matters", "Up to 30 whose review may stop.", f"{each('certified')} == 1", "green"),
        names("Withdrawn matters", "Up to 30 that had a certificate, and have none now.", withdrawn, "red"),
        matters(
            "Every open matter",
            "Filter by a column's funnel. A gold sample's recall bound holds at all moments at once, so it is weaker "
            "than a certificate, and is shown only before the stop.",
            "Progress",
            {
                "Certified": (each("certified"), yes_or_no("green")),
                "Progress": (PROGRESS, bar),
                "Found": (each("sample_positives_found"), {}),
                "Required": (each("sample_positives_required"), {}),
                "Reviewed": (each("documents_reviewed"), {"unit": "locale"}),
                "Recall so far, at least": (BOUND, SHARE),
                "Withdrawals": (each("certificates_withdrawn"), {}),
                "Verdict waiting": (each("verdict_waiting"), yes_or_no("orange")),
                "Lost input": (each("matter_lost_input"), yes_or_no("red")),
                "Dead letters": (each("matter_dead_letters"), {}),
                "Last decision": (f"{each('last_decision_timestamp_seconds')} * 1000", {"unit": "dateTimeFromNow"}),
            },
        ),
        matters(
            "Audits",
            "A draw counts once it and all before it are coded. No bound is shown while it is in doubt.",
            "Uncoded draws",
            {
                "Target": (AUDITED, SHARE),
                "Recall, at least": (f"{BOUND} and {AUDITED}", SHARE),
                "Draws": (each("audit_draws"), {}),
                "Uncoded draws": (each("audit_draws_uncoded"), {}),
                "Relevant draws": (each("audit_hits"), {}),
                "Missed, at most": (each("audit_most_missed"), {}),
            },
        ).no_value("none"),
    ]


def over_time() -> list[timeseries.Panel]:
    busiest = "topk(10, max by (matter) (delta(stopcert_documents_reviewed[$__range] @ end())))"
    progress = {"{{matter}}": f"{PROGRESS} and {busiest}"}
    bounds = {"{{matter}}": f"{BOUND} and topk(10, max by (matter) (stopcert_audit_draws @ end()))"}
    taken = {
        "{{input}}": f"sum by (input) ({rate('records_total')})",
        "filtered": f"sum({rate('filtered_records_total')})",
        "dead-lettered": f"sum({rate('dead_letters_total')})",
    }
    lag = {"{{stage}}": "sum by (stage) (stopcert_lag_records)"}
    buckets = f"sum by (le) ({rate('latency_seconds_bucket')})"
    latency = {
        "median": f"histogram_quantile(0.5, {buckets})",
        "99th percentile": f"histogram_quantile(0.99, {buckets})",
    }
    memory = {"{{instance}}": "process_resident_memory_bytes and on (job, instance) stopcert_ready"}
    backlog = {"{{group}}": "sum by (group) (stopcert_notifier_waiting_events)"}
    oldest = {"{{group}}": "max by (group) (stopcert_notifier_waiting_seconds)"}
    attempts = {
        "{{group}} delivered": f"sum by (group) ({rate('notifier_deliveries_total')})",
        "{{group}} failed": f"sum by (group) ({rate('notifier_failures_total')})",
    }
    return [
        lines("Progress", "The 10 matters that reviewed the most in this time range.", "percentunit", progress).max(1),
        lines("Audits' recall bounds", "The 10 audits with the most draws.", "percentunit", bounds).max(1),
        lines("Input a second", "Filtered records are those that a mapping says are not decisions.", "short", taken),
        lines("Lag", "Intake's is in input records; the ledger's in log records, of many decisions.", "short", lag),
        lines("Latency", "From intake reading a record to its events and standing being confirmed.", "s", latency),
        lines("Worker memory", "Resident memory of each worker.", "bytes", memory),
        lines("Notifier backlog", "Events read, and not yet delivered.", "short", backlog),
        lines("Oldest undelivered event", "How long it has waited for the endpoint.", "s", oldest),
        lines("Deliveries and failures", "Attempts a second. One that fails is tried again.", "short", attempts),
    ]


def as_json() -> str:
    source = dashboard.DatasourceVariable("datasource").label("Prometheus").type("prometheus")
    board = dashboard.Dashboard("stopcert").uid("stopcert").tags(["stopcert"]).with_variable(source)
    board.refresh("10s").time("now-1h", "now")
    panels: list[stat.Panel | bargauge.Panel | table.Panel | timeseries.Panel] = [*totals(), *by_matter(), *over_time()]
    for place, made in enumerate(panels, 1):
        board.with_panel(made.id(place))
    return JSONEncoder(indent=2).encode(board.build()) + "\n"


if __name__ == "__main__":
    (Path(__file__).parent / "dashboards" / "stopcert.json").write_text(as_json(), newline="\n")
