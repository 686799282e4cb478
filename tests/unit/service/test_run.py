import asyncio
from unittest.mock import AsyncMock

import pytest

from stopcert.core.errors import UnavailableError
from stopcert.service.ledger import app


def test_a_ledger_that_goes_on_waiting_says_its_latest_cause(monkeypatch, caplog):
    monkeypatch.setattr(app, "_COMPLAIN_SECONDS", 0.5)
    ledger = AsyncMock(ready=lambda: False)
    ledger.check.side_effect = [TimeoutError(), UnavailableError("Cannot write to standings"), LookupError()]
    with pytest.raises(LookupError):
        asyncio.run(app._keep_checking(ledger, AsyncMock()))
    # Other tests' Kafka clients may still be logging.
    said = [message for name, _, message in caplog.record_tuples if name == app.log.name]
    assert [message.rpartition(": ")[2] for message in said] == ["no answer", "Cannot write to standings"]
