import pytest

from tests.faults.kinds import audits, crashes


# A crash before the fold leaves just what one before the publishing does, so only the soak has it.
@pytest.mark.parametrize("point", [point for point in crashes.LEDGER_GAPS if point != "before fold"])
def test_a_crash_in_a_gap_of_the_five_steps_changes_nothing(scene, point):
    crashes.crash_in_ledger(scene, point)


@pytest.mark.parametrize("point", crashes.INTAKE_GAPS)
def test_a_crash_in_intake_between_take_and_commit_changes_nothing(scene, point):
    crashes.crash_in_intake(scene, point)


def test_a_crash_in_the_settlers_pass_only_repeats_it(scene):
    crashes.crash_in_settler(scene, "after note")


def test_crashes_in_an_audit_change_neither_its_draw_nor_its_certificate(scene):
    audits.crash_in_an_audit(scene, "after publish")


def test_an_exception_in_the_fold_stops_the_worker_and_acknowledges_nothing(scene):
    crashes.exception_in_fold(scene)
