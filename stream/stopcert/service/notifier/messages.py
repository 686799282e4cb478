"""Sends an event in plain words through Apprise: to Slack, Teams, email or another of its services."""

import re
from collections.abc import Callable

from apprise import Apprise, AppriseAsset, NotifyFormat, NotifyType

from stopcert.core.errors import BadInputError
from stopcert.core.escapes import escaped
from stopcert.service.notifier.outbox import Failure, Notice
from stopcert.wire.certifications import CertificationEvent, decode_event

_TIMEOUT_SECONDS = 60
_COLOURS = {
    "stop certified": NotifyType.SUCCESS,
    "stop withdrawn": NotifyType.FAILURE,
    "stop advised": NotifyType.WARNING,
    "sample refused": NotifyType.WARNING,
    "audit refused": NotifyType.WARNING,
}


class Messages:
    def __init__(self, url: str, in_words: Callable[[CertificationEvent], str]) -> None:
        self._in_words = in_words
        # Without the mask, a message would load its icon from Apprise's site.
        self._apprise = Apprise(asset=AppriseAsset(app_id="stopcert", app_desc="stopcert", image_url_mask=""))
        # With several, one that is down would make the others repeat a message for as long as it is.
        if not self._apprise.add(url.strip()) or len(self._apprise) != 1:
            raise BadInputError(
                "STOPCERT_APPRISE_URL or --apprise-url-file must hold one address that Apprise knows, such as "
                "Slack's or Teams' webhook address, or mailtos://USER:PASSWORD@HOST?to=ADDRESS."
            )

    def __call__(self, notice: Notice) -> Failure | None:
        try:
            event = decode_event(notice.value)
        except (ValueError, RecursionError):
            kind = "new event"
            text = escaped(
                f"{notice.envelope.subject}: an event of type {notice.envelope.type}, which this notifier is too old "
                "to put in words. Check the matter's status before relying on an earlier message."
            )
        else:
            kind = event.type.split(".")[1].replace("-", " ")
            text = f"{self._in_words(event)} ({event.time:%Y-%m-%d %H:%M} UTC)"
        result = self._apprise.notify(
            # The title, which is an email's subject, holds none of the users' text.
            title=f"stopcert: {kind}",
            # Apprise escapes markup, but leaves a bare @channel. A zero-width space keeps that from being a mention.
            body=re.sub(r"(?<![^\W_])@", "@\u200b", text),
            body_format=NotifyFormat.TEXT,
            notify_type=_COLOURS.get(kind, NotifyType.INFO),
            timeout=_TIMEOUT_SECONDS,
        )
        # Apprise's own account of a failure can quote the address.
        return None if result else Failure("the service refused the message, or cannot be reached")
