"""Real Debezium: rows change in PostgreSQL, and the service must follow them or say that it cannot.

Three connectors read the same tables: `shipped` has the settings of deploy/debezium, `stock` has Debezium's and
Connect's defaults, and `bare` has those without schemas. Each feeds matters that end in its name.
"""

import json
import uuid
from contextlib import closing
from itertools import product
from pathlib import Path

import pytest

from stopcert.cli.main import main
from tests.kafka.bus import Bus, eventually
from tests.kafka.debezium.servers import run_connect, run_postgres

SHIPPED = Path(__file__).parents[3] / "deploy" / "debezium"
ROADS = ("shipped", "stock", "bare")
TABLES = """
CREATE TABLE defaulted (matter text, doc text, code boolean DEFAULT false, reviewer text, PRIMARY KEY (matter, doc));
CREATE TABLE surrogate (id serial PRIMARY KEY, matter text NOT NULL, doc text NOT NULL, code boolean);
CREATE TABLE whole (LIKE surrogate INCLUDING ALL);
ALTER TABLE whole REPLICA IDENTITY FULL;
CREATE TABLE staged (matter text, doc text, code boolean, stage text NOT NULL DEFAULT 'new', PRIMARY KEY (matter, doc));
CREATE TABLE numbers (matter text, doc numeric(12), code boolean, gold numeric(3, 2), PRIMARY KEY (matter, doc));
CREATE TABLE nested (matter text, doc text, coding jsonb, tags jsonb, PRIMARY KEY (matter, doc));
CREATE TABLE large (matter text, doc text, issues text[], numbers int[], note text, PRIMARY KEY (matter, doc));
ALTER TABLE large ALTER issues SET STORAGE EXTERNAL, ALTER numbers SET STORAGE EXTERNAL;
CREATE TABLE dated (matter text, doc text, code boolean, at timestamptz, PRIMARY KEY (matter, doc));
CREATE TABLE emptied (doc text PRIMARY KEY, code boolean);
INSERT INTO codings SELECT 'acme', 'P' || n, n <= 7 FROM generate_series(1, 13) n;
INSERT INTO codings VALUES ('acme', 'P14', true, true);
INSERT INTO dated VALUES ('dated', 'a', true, null), ('dated', 'b', true, now());
"""
USUAL = 'decision-field = "code"\ncodes = { true = "relevant", false = "not_relevant" }\n'
BY_ISSUE = 'other-codes = "cleared"\ndecision-field = '
MAPPINGS = {
    "defaulted": USUAL,
    "surrogate": USUAL,
    "whole": USUAL,
    "staged": USUAL + 'only = { stage = "first" }',
    "numbers": USUAL + "sample = { gold = 1 }",
    "nested": USUAL.replace('"code"', '"coding.responsive"') + 'sample = { tags = "gold" }',
    "large": f"""
[[input.mapping]]
{BY_ISSUE}"issues"
codes = {{ 7 = "relevant" }}
only = {{ doc = "text*" }}
[[input.mapping]]
{BY_ISSUE}"numbers"
codes = {{ 7 = "relevant" }}
only = {{ doc = "int*" }}""",
    "dated": USUAL + 'time-field = "at"',
    "emptied": USUAL,
}
POSITIVES = [f"P{n}" for n in range(1, 15)]


class Platform(Bus):
    def settings(self, only=None, more=""):
        """Maps the shipped table and all others, or `only` some pairs of road and table, with `more` for each."""
        text = (SHIPPED / "stopcert.toml").read_text().replace("review.", self.topic("shipped."))
        for road, table in only or product(ROADS, MAPPINGS):
            text += f'\n[[input]]\ntopic = "{self.topic(road)}.public.{table}"\nenvelope = "debezium"\n'
            text += 'matter = "emptied"' if table == "emptied" else 'matter-field = "matter"'
            text += f'\nmatter-suffix = "-{road}"\ndocument-field = "doc"\n{MAPPINGS[table]}\n{more}\n'
        path = self.folder / f"{uuid.uuid4().hex}.toml"
        path.write_text(text)
        return str(path)

    def connector(self, road, port):
        config = json.loads((SHIPPED / "connector.json").read_text())["config"]
        if road != "shipped":
            config = {key: config[key] for key in config if key.startswith(("connector.", "plugin.", "database."))}
        if road == "bare":
            config |= {f"{part}.converter": "org.apache.kafka.connect.json.JsonConverter" for part in ("key", "value")}
            config |= {f"{part}.converter.schemas.enable": "false" for part in ("key", "value")}
        (secrets := self.folder / "debezium.properties").write_text("password=unchecked")
        config["database.password"] = config["database.password"].replace("/run/secrets", str(secrets.parent))
        config |= {"database.hostname": "127.0.0.1", "database.port": str(port), "database.dbname": "postgres"}
        config |= {"topic.prefix": self.topic(road), "slot.name": road, "publication.name": road}
        # This only shortens waits.
        config["poll.interval.ms"] = "50"
        tables = [config.get("table.include.list"), *(f"public.{table}" for table in MAPPINGS)]
        return {"name": road, "config": config | {"table.include.list": ",".join(filter(None, tables))}}

    def each(self, matter, roads=ROADS, **wanted):
        for road in roads:
            self.standing(f"{matter}-{road}", **wanted)

    def letters(self, road, table, count):
        """Waits for this many of a table's dead letters, and gives their headers."""
        topic = self.topic(f"{road}.public.{table}")
        return eventually(
            lambda: [headers for place, (_, headers) in self.dead_letters().items() if place[0] == topic],
            lambda found: len(found) == count,
        )

    def run(self, settings, *argv):
        return main([*argv, "--settings", settings, "--bootstrap", self.bootstrap, "--prefix", self.prefix])


@pytest.fixture(scope="module")
def platform(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("debezium")
    with (
        run_postgres(folder / "postgres.log") as (port, sql),
        run_connect(broker.bootstrap, folder) as add_connector,
        closing(Platform(broker.bootstrap, f"t{uuid.uuid4().hex[:8]}", folder)) as own,
    ):
        own.sql = sql
        sql((SHIPPED / "tables.sql").read_text() + TABLES)
        names = ["shipped.public.codings", *(f"{road}.public.{table}" for road in ROADS for table in MAPPINGS)]
        own.admin.create_topics({own.topic(name): {"num_partitions": 1} for name in names}, wait_for_metadata=True)
        own.start(ready=False, flags=["--settings", own.settings()])
        for road in ROADS:
            add_connector(own.connector(road, port))
        # Each has then taken its first snapshot.
        eventually(lambda: sql("SELECT count(*) FROM pg_stat_replication WHERE state = 'streaming'") == "3")
        own.worker.await_json("/readyz")
        yield own


def test_the_shipped_settings_certify_on_the_last_find_and_withdraw_on_a_delete(platform):
    platform.register("acme", POSITIVES)
    platform.sql("INSERT INTO codings VALUES ('acme', 'uncoded'), ('acme', 'other')")
    platform.sql("UPDATE codings SET responsive = false WHERE document_id = 'other'")
    platform.standing("acme", state="reviewing", required=14, found=13, documents_reviewed=14)
    platform.sql("UPDATE codings SET is_control_set = false WHERE document_id = 'P14'")
    platform.standing("acme", state="certified", found=14, documents_reviewed=15)
    platform.sql("DELETE FROM codings WHERE document_id = 'P3'")
    platform.standing("acme", found=13, documents_reviewed=14, dead_letters=0)
    eventually(lambda: platform.events("acme")[-1]["type"] == "stopcert.stop-withdrawn.v1")


def test_deletes_that_race_a_snapshot_all_stand(platform):
    def raced():
        """Tells whether some row was read, by the database's clock, after the delete that follows it."""
        read_at, late = {}, False
        for record in platform.records("shipped.public.codings"):
            if record.value:
                change = json.loads(record.value)["payload"]
                late |= change["op"] == "d" and read_at.get(record.key, 0) > change["source"]["ts_ms"]
                read_at[record.key] = change["source"]["ts_ms"] if change["op"] == "r" else 0
        return late

    snapshot = """INSERT INTO debezium_signal
        VALUES (gen_random_uuid(), 'execute-snapshot', '{"data-collections": ["public.codings"]}');"""
    for attempt in range(10):
        matter = f"race{attempt}"
        platform.sql(f"INSERT INTO codings SELECT '{matter}', n, true FROM generate_series(1, 300) n")
        platform.standing(matter, documents_reviewed=300)
        delete = f"DELETE FROM codings WHERE matter_id = '{matter}' AND document_id = '%d'; SELECT pg_sleep(0.003);"
        platform.sql(snapshot + "".join(delete % n for n in range(1, 301)))
        platform.sql(f"INSERT INTO codings VALUES ('{matter}-end', 'end', true)")
        platform.standing(f"{matter}-end", documents_reviewed=1)
        platform.standing(matter, documents_reviewed=0)
        if raced():
            return
    pytest.fail("No snapshot met a delete.")


def test_an_overturn_stands_over_a_snapshot_row_whatever_its_own_date(platform):
    platform.each("dated", documents_reviewed=2)
    platform.sql("UPDATE dated SET code = null, at = now() - interval '1 day'")
    platform.each("dated", documents_reviewed=0)
    platform.sql("UPDATE dated SET code = true, at = current_date - 1 WHERE doc = 'a'")
    platform.each("dated", documents_reviewed=1)


def test_rows_that_hold_the_codes_default_are_refused_until_the_mapping_tells_the_uncoded(platform):
    for road in ROADS[:2]:
        platform.register(f"defaulted-{road}", POSITIVES)
    platform.sql("""
        INSERT INTO defaulted SELECT 'defaulted', 'P' || n FROM generate_series(1, 12) n;
        INSERT INTO defaulted VALUES
            ('defaulted', 'P13', null, null), ('defaulted', 'other', false, 'ann'), ('defaulted', 'P14', true, 'ann')
    """)
    platform.standing("defaulted-shipped", state="reviewing", found=1, dead_letters=13)
    # By default the converter writes the null as false too.
    platform.standing("defaulted-stock", state="reviewing", found=1, dead_letters=14)
    assert all("default" in letter["detail"] for letter in platform.letters("stock", "defaulted", 14))
    platform.await_commits("stock.public.defaulted")
    mended = platform.settings([("stock", "defaulted")], 'cleared = { reviewer = "" }')
    assert platform.run(mended, "dead-letters", "--replay", "--matter=defaulted-stock") == 0
    platform.standing("defaulted-stock", state="reviewing", found=1, documents_reviewed=2, dead_letters=0)


def test_a_truncate_holds_the_certificate_back(platform):
    platform.sql("INSERT INTO emptied SELECT 'P' || n, true FROM generate_series(1, 14) n; TRUNCATE emptied")
    platform.standing("emptied-shipped", dead_letters=1)
    platform.register("emptied-shipped", POSITIVES)
    platform.standing("emptied-shipped", state="reviewing", found=14, waiting_for="acknowledgement")
    assert "truncated" in platform.letters("shipped", "emptied", 1)[0]["detail"]


def test_under_a_surrogate_key_a_delete_needs_the_whole_row(platform):
    for table in "surrogate", "whole":
        platform.sql(f"""
            INSERT INTO {table} (matter, doc, code) SELECT '{table}', n, true FROM generate_series(1, 3) n;
            DELETE FROM {table} WHERE doc = '1';
            UPDATE {table} SET matter = 'moved-' || matter WHERE doc = '2'
        """)
    platform.each("moved-whole", documents_reviewed=1)
    platform.each("whole", documents_reviewed=1, dead_letters=0)
    for road in ROADS:
        assert "REPLICA IDENTITY" in platform.letters(road, "surrogate", 1)[0]["detail"]


def test_a_default_that_stands_in_for_a_deleted_rows_column_does_not_filter_the_delete(platform):
    platform.sql("INSERT INTO staged VALUES ('staged', 'a', true, 'first')")
    platform.each("staged", documents_reviewed=1)
    platform.sql("DELETE FROM staged")
    platform.each("staged", documents_reviewed=0, dead_letters=0)


def test_numeric_ids_and_marks_are_read_as_numbers_or_refused(platform):
    for road in ROADS:
        platform.register(f"numbers-{road}", [str(1424120 + n) for n in range(1, 15)])
    platform.sql("INSERT INTO numbers SELECT 'numbers', 1424120 + n, true, (n < 14)::int FROM generate_series(1, 14) n")
    platform.each("numbers", ROADS[:2], state="reviewing", found=1, documents_reviewed=1, dead_letters=0)
    platform.standing("numbers-bare", state="reviewing", found=0, documents_reviewed=1, dead_letters=13)
    assert all("Base64" in letter["detail"] for letter in platform.letters("bare", "numbers", 13))


def test_paths_and_marks_reach_into_jsonb(platform):
    platform.sql("""INSERT INTO nested VALUES
        ('nested', 'a', '{"responsive": true}', '["hot", "gold"]'), ('nested', 'b', '{"responsive": true}', '"gold"'),
        ('nested', 'c', '{"responsive": null}', null), ('nested', 'd', '{"responsive": false}', '["hot"]'),
        ('nested-end', 'end', '{"responsive": true}', '[]')""")
    platform.each("nested-end", documents_reviewed=1)
    platform.each("nested", documents_reviewed=1, dead_letters=0)


def test_a_large_array_that_did_not_change_leaves_its_coding(platform):
    platform.sql("""
        INSERT INTO large SELECT 'large', doc, array_agg(n::text), array_agg(n)
            FROM generate_series(1, 1000) n, unnest('{text, int}'::text[]) doc GROUP BY doc;
        UPDATE large SET note = 'seen';
        INSERT INTO large VALUES ('large', 'text-end', '{7}')
    """)
    platform.each("large", documents_reviewed=3, dead_letters=0)
    assert b'["__debezium_unavailable_value"]' in platform.records("bare.public.large")[2].value


def test_doctor_warns_of_what_makes_no_dead_letter(platform, capsys):
    platform.sql("""
        INSERT INTO codings VALUES ('doctor', 'D-1');
        INSERT INTO defaulted VALUES ('doctor', 'D-1');
        INSERT INTO numbers VALUES ('doctor', 1424134, true, 0);
        INSERT INTO surrogate (matter, doc, code) VALUES ('doctor', 'D-1', null);
        INSERT INTO staged VALUES ('doctor', 'D-1', true, 'first');
        UPDATE staged SET stage = 'second' WHERE matter = 'doctor';
        UPDATE surrogate SET doc = 'D-2' WHERE matter = 'doctor';
    """)
    wanted = {
        ("bare", "defaulted"): "may have a default",
        ("bare", "numbers"): "look like Base64",
        ("bare", "staged"): "Set REPLICA IDENTITY FULL",
        ("stock", "surrogate"): "the key is not the document",
        ("shipped", "surrogate"): "Set REPLICA IDENTITY FULL",
        ("stock", "numbers"): "skipped.operations=none",
    }
    for road, table in [*wanted, ("shipped", "codings")]:
        count = 2 if table in ("staged", "surrogate") else 1
        name = f"{road}.public.{table}"
        eventually(lambda n=name, c=count: sum(b"doctor" in (each.value or b"") for each in platform.records(n)) == c)
    capsys.readouterr()
    platform.run(platform.settings(wanted), "doctor", "--json")
    findings = [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    def warnings(road, table):
        start = platform.topic(f"{road}.public.{table}: ")
        return [each["text"] for each in findings if each["check"] == "records" and each["text"].startswith(start)]

    for place, text in wanted.items():
        assert text in str(warnings(*place))
    assert "Base64" not in str(warnings("stock", "numbers"))
    assert ["TRUNCATE" in text for text in warnings("shipped", "codings")] == [True]
