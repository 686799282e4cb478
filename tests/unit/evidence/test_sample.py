import csv
import json
import random
import stat
from argparse import Namespace
from decimal import Decimal

import openpyxl
import pytest

from stopcert.cli.options import flags, rule_flags
from stopcert.core.errors import BadInputError
from stopcert.core.sample import draw, draw_order, hash_fields, ids_digest
from stopcert.files.coding import read_sample
from stopcert.files.columns.cells import escaped, unescaped
from stopcert.files.population import read_population
from stopcert.files.read_options import ReadOptions
from tests.unit.evidence.cases import POPULATION, SEED, drawn, listed, protocol, run

AWKWARD = [
    "=1+1", "+1", "-2", "@SUM(A1)", "000123", "1E5", "1234567890123456789", "MAR1", "3/4", "TRUE",
    "<script>alert(1)</script>",
    "<r>x</r>", "'quoted", 'a"b,c;d', "_x0041_", "Åsa-文書", "=cmd|' /C calc'!A0", "12345",
]  # fmt: skip


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def write_rows(path, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


def coded(path):
    header, *rows = rows_of(path)
    return write_rows(path, [header, *([row[0], "Yes" if at % 3 else "No", *row[2:]] for at, row in enumerate(rows))])


def sample(population, out, *more, size=100, seed=("--seed", SEED)):
    return run("sample", population, "--size", size, "--out", out, *seed, *more)


def test_tickets_and_the_digest_are_hashes_of_the_usual_lines():
    ids = [*POPULATION, "é"]
    tickets = {each: hash_fields([("stopcert-ticket", 1), ("seed", "ß"), ("id", each)]) for each in ids}
    assert draw(ids, "ß", 50) == draw_order(ids, "ß")[:50] == sorted(ids, key=tickets.get)[:50]
    assert ids_digest(ids) == "sha256:" + hash_fields([("stopcert-ids", 1), *(("id", each) for each in sorted(ids))])


def test_the_draw_and_the_protocol_do_not_depend_on_row_order(tmp_path):
    shuffled = random.Random(0).sample(POPULATION, len(POPULATION))
    for name, ids in (("a", POPULATION), ("b", shuffled)):
        assert sample(listed(tmp_path, ids), tmp_path / f"{name}.csv").status == 0
    assert [row[0] for row in rows_of(tmp_path / "a.csv")[1:]] == drawn()
    for ending in ("csv", "protocol.json"):
        assert (tmp_path / f"a.{ending}").read_bytes() == (tmp_path / f"b.{ending}").read_bytes()


def test_the_protocol_holds_the_terms_and_neither_the_seed_nor_a_document(tmp_path):
    result = sample(listed(tmp_path), tmp_path / "s.csv", "--target", "75%", "--found-when", "coded_relevant")
    text = (tmp_path / "s.protocol.json").read_text()
    wanted = {"rule": "qbcb", "target": "0.75", "confidence": "0.95", "found_when": "coded_relevant", "size": 100}
    assert (wanted | {"population_digest": ids_digest(POPULATION)}).items() <= json.loads(text).items()
    assert not any(secret in text + result.out + result.err for secret in (SEED, "DOC-", "Warning"))


def test_with_no_seed_a_strong_one_is_made_and_kept_and_a_second_run_draws_the_same(tmp_path):
    for _ in range(2):
        result = sample(listed(tmp_path), tmp_path / "s.xlsx", seed=())
        assert (result.status, "Warning" in result.err) == (0, False)
    seed = (tmp_path / "s.seed.txt").read_text().strip()
    assert (len(seed), stat.S_IMODE((tmp_path / "s.seed.txt").stat().st_mode)) == (32, 0o600)
    assert read_population(tmp_path / "s.xlsx", ReadOptions()) == drawn(seed=seed)


@pytest.mark.parametrize("seed", ["42", "acme-2026", "correct horse battery", "a" * 60])
def test_a_seed_that_could_be_guessed_is_warned_of(tmp_path, seed):
    result = sample(listed(tmp_path), tmp_path / "s.csv", seed=("--seed", seed))
    assert (result.status, "short enough to guess" in result.err) == (0, True)


def test_an_extended_sheet_begins_with_the_first_and_keeps_its_codes(tmp_path):
    sample(listed(tmp_path), tmp_path / "s.csv", size=60)
    first = rows_of(coded(tmp_path / "s.csv"))
    extended = sample(listed(tmp_path), tmp_path / "more.csv", "--extend", tmp_path / "s.csv")
    assert (extended.status, "not a planned top-up" in extended.err) == (0, True)
    more = rows_of(tmp_path / "more.csv")
    assert (more[:61], len(more), {row[1] for row in more[61:]}) == (first, 101, {""})
    other = sample(listed(tmp_path), tmp_path / "x.csv", "--extend", tmp_path / "s.csv", seed=("--seed", "other"))
    assert (other.status, "keep its seed" in other.err) == (2, True)


def test_an_old_seed_on_a_grown_collection_is_warned_of(tmp_path):
    assert "Warning" not in sample(listed(tmp_path, POPULATION[:300]), tmp_path / "s.csv", seed=()).err
    again = sample(listed(tmp_path), tmp_path / "s.csv", "--force", seed=())
    assert (again.status, "this one is not fresh" in again.err) == (0, True)


def test_a_coded_sheet_or_the_population_is_never_overwritten(tmp_path):
    population = listed(tmp_path)
    sample(population, tmp_path / "s.csv")
    before = coded(tmp_path / "s.csv").read_bytes()
    assert "--force" in sample(population, tmp_path / "s.csv").err
    assert "two jobs" in sample(population, population, "--force").err
    assert (tmp_path / "s.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("more", "size", "out", "message"),
    [
        ((), 401, "s.csv", "at most --size 400"),
        ((), 9, "s.pdf", "End its name in"),
        ((), 9, "no/s.csv", "does not exist"),
        (("--column", "Subject"), 9, "s.csv", "Subject"),
        (("--top-up-size", "5"), 9, "s.csv", "top_up_size"),
        (("--seed", " "), 9, "s.csv", "The seed is empty"),
    ],
)
def test_bad_input_writes_nothing(tmp_path, more, size, out, message):
    result = sample(listed(tmp_path), tmp_path / out, *more, size=size, seed=())
    assert (result.status, message in result.err) == (2, True), result.err
    assert [path.name for path in tmp_path.iterdir()] == ["population.csv"]


class TestText:
    @pytest.fixture
    def population(self, tmp_path):
        header = ["Control Number", "Title", "Abstract", "Responsive"]
        rows = [[each, f"={each}", "two\nlines" if at else "😀" * 20_000, "Yes"] for at, each in enumerate(AWKWARD)]
        return write_rows(tmp_path / "population.csv", [header, *rows])

    def test_in_a_csv_sheet_nothing_is_a_formula_or_a_rewritable_number_and_all_comes_back(self, population, tmp_path):
        columns = ("--column", "Title", "--column", "Abstract", "--column", "Responsive")
        assert sample(population, tmp_path / "s.csv", *columns, size=len(AWKWARD)).status == 0
        header, *rows = rows_of(tmp_path / "s.csv")
        assert header == ["document_id", "relevant", "Title", "Abstract", "Responsive (as exported)", "purpose"]
        assert not any(cell.startswith(("=", "+", "-", "@")) for row in rows for cell in row)
        assert {"'000123", "'1E5", "'MAR1", "'3/4", "'1234567890123456789", "12345"} <= {row[0] for row in rows}
        assert max(len(cell.encode("utf-16-le")) for row in rows for cell in row) <= 2 * 32_767
        assert set(read_sample(coded(tmp_path / "s.csv"), ReadOptions())) == set(AWKWARD)

    def test_in_a_workbook_every_cell_is_text_and_all_comes_back_after_a_save(self, population, tmp_path):
        assert sample(population, tmp_path / "s.xlsx", size=len(AWKWARD)).status == 0
        assert set(read_population(tmp_path / "s.xlsx", ReadOptions())) == set(AWKWARD)
        book = openpyxl.load_workbook(tmp_path / "s.xlsx")
        header, *rows = book.active.rows
        assert [cell.value for cell in header] == ["document_id", "relevant", "Title", "Abstract", "purpose"]
        assert {cell.data_type for row in rows for cell in row if cell.value} == {"s"}
        for row in rows:
            row[1].value = "Yes"
        book.save(tmp_path / "coded.xlsx")
        # openpyxl does not escape _x0041_ again when it saves.
        assert set(read_sample(tmp_path / "coded.xlsx", ReadOptions())) >= set(AWKWARD) - {"_x0041_"}

    def test_an_overlay_has_the_platforms_own_heading_and_exact_ids(self, population, tmp_path):
        assert sample(population, tmp_path / "s.dat", size=len(AWKWARD)).status == 0
        text = (tmp_path / "s.dat").read_text("utf-8-sig")
        assert text.startswith("þControl Numberþ\x14þrelevantþ\x14þstopcert_sampleþ\n")
        assert "\nþ=1+1þ\x14þþ\x14þYesþ\n" in text
        (tmp_path / "s.dat").write_text(text.replace("þþ", "þNoþ"), "utf-8")
        assert set(read_sample(tmp_path / "s.dat", ReadOptions())) == set(AWKWARD)

    def test_escaping_is_undone_for_any_text(self):
        chance = random.Random(0)
        for _ in range(5000):
            text = "".join(
                chance.choices(["'", "=", "0", "1", ".", "E", " ", "-", "may", "x", "\n"], k=chance.randrange(6))
            )
            cell = escaped(text)
            assert unescaped(cell) == (None if cell == text else text)


class TestObeying:
    @pytest.fixture
    def obey(self, tmp_path):
        (tmp_path / "p.json").write_text(protocol(target=Decimal("0.7")).text())

        def obeyed(*argv, ids=None, population=None, sealed=True):
            parser = flags.Parser()
            rule_flags.add_protocol(parser)
            args = parser.parse_args(
                [*(("--protocol", str(tmp_path / "p.json")) if sealed else ()), *argv], Namespace()
            )
            rule_flags.obey(args, tmp_path / "sheet.csv", ids or drawn(), population)
            return args

        return obeyed

    def test_the_protocols_terms_are_taken(self, obey):
        args = obey("--confidence", "95%")
        assert (args.target, args.population_size, args.population_digest) == (
            Decimal("0.7"),
            400,
            ids_digest(POPULATION),
        )

    def test_a_flag_or_variable_that_conflicts_is_refused_even_if_it_is_the_usual_value(self, obey, monkeypatch):
        with pytest.raises(BadInputError, match=r"--target 0\.8 goes against"):
            obey("--target", "0.8")
        monkeypatch.setenv("STOPCERT_TARGET", "0.8")
        with pytest.raises(BadInputError, match="goes against"):
            obey()

    def test_without_one_it_says_that_nothing_was_sealed(self, obey, caplog):
        assert obey(sealed=False).target == Decimal("0.8")
        assert "nothing was sealed" in caplog.text

    @pytest.mark.parametrize(
        ("ids", "counted", "named"),
        [
            (drawn()[1:], "missing", f"1 missing ({drawn()[0]!r})"),
            (drawn(101), "added", f"1 added ({drawn(101)[-1]!r})"),
            (drawn(101)[1:], "an id was changed", f"1 missing ({drawn()[0]!r}); 1 added"),
        ],
    )
    def test_missing_and_added_rows_are_refused_and_named_given_the_seed(self, obey, ids, counted, named):
        with pytest.raises(BadInputError, match=counted):
            obey(ids=ids)
        with pytest.raises(BadInputError) as refusal:
            obey("--seed", SEED, ids=ids, population=POPULATION)
        assert named in str(refusal.value)

    def test_another_seed_population_or_kind_of_file_is_refused(self, obey, tmp_path):
        with pytest.raises(BadInputError, match="not the seed"):
            obey("--seed", "guess")
        with pytest.raises(BadInputError, match="fresh sample"):
            obey(population=[*POPULATION, "NEW"])
        for text, message in (
            ("a,b", "not JSON"),
            ("{}", "not a protocol"),
            (protocol().text().replace("target", "traget"), "target"),
        ):
            (tmp_path / "p.json").write_text(text)
            with pytest.raises(BadInputError, match=message):
                obey()
