"""Deliver certification events to a webhook, or in words to Slack, Teams or email."""

import argparse
import logging
from pathlib import Path

from stopcert.cli.commands.cluster.serve import read_tokens
from stopcert.cli.options import flags
from stopcert.cli.output import in_words
from stopcert.client.topics import check_name, notifier_group
from stopcert.core.errors import BadInputError


def configure(parser: flags.Parser) -> None:
    parser.flag("--webhook", "post each event here; set STOPCERT_WEBHOOK if the address is secret", metavar="URL")
    parser.flag("--webhook-secret-file", "signs the posts; or set STOPCERT_WEBHOOK_SECRET", type=Path, metavar="FILE")
    parser.flag("--apprise-url-file", "where to send words; or set STOPCERT_APPRISE_URL", type=Path, metavar="FILE")
    parser.flag("--notify-group", "keeps the position; one for each endpoint (default: PREFIX.notify)", metavar="NAME")
    port = flags.whole_number(0, 65535)
    parser.flag("--port", "for /metrics; 0 takes a free one", type=port, metavar="P", default=6067)
    parser.flag("--host", "the address that HTTP listens on", metavar="H", default="127.0.0.1")
    parser.flag("--metrics-token-file", "for /metrics; or set STOPCERT_METRICS_TOKEN", type=Path, metavar="FILE")
    levels = ("debug", "info", "warning", "error")
    parser.flag("--log-level", "debug adds the Kafka libraries' own logs", choices=levels, default="info")
    parser.flag("--log-format", "json writes one object a line", choices=("text", "json"), default="text")
    flags.add_kafka(parser)


def run(args: argparse.Namespace) -> int:
    from stopcert.service.notifier import Route, notify
    from stopcert.service.notifier.messages import Messages
    from stopcert.service.notifier.webhook import Webhook
    from stopcert.service.process import logged_failure, set_up_logs

    topics, apprise_url = flags.topics(args), flags.secret("--apprise-url", args.apprise_url_file)
    if bool(args.webhook) == bool(apprise_url):
        raise BadInputError(
            "Give one endpoint: --webhook, or else STOPCERT_APPRISE_URL or --apprise-url-file. "
            "For both, run two notifiers, each with its own --notify-group."
        )
    check_name("group", group := args.notify_group or notifier_group(topics))
    # Their logs can quote an address, and the secret in it.
    for library in ("apprise", "urllib3"):
        logging.getLogger(library).propagate = False
    deliver = (
        Messages(apprise_url, in_words)
        if apprise_url
        else Webhook(args.webhook, flags.secret("--webhook-secret", args.webhook_secret_file) or "")
    )
    route = Route(flags.cluster(args), topics, group, deliver)
    tokens = read_tokens("--metrics-token", args.metrics_token_file)
    set_up_logs(args.log_level, args.log_format)
    with logged_failure(args.log_format):
        notify(route, args.host, args.port, tokens)
    return 0
