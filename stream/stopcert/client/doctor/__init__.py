"""Examines a cluster as one account sees it. It writes no record, creates no topic and joins no group."""

from collections.abc import Iterator, Mapping
from contextlib import closing

from stopcert.client.admin import Admin
from stopcert.client.connection import Cluster, connection, kafka_errors
from stopcert.client.doctor.cluster import Finding, Survey
from stopcert.client.doctor.records import show_records
from stopcert.client.feed import Feed
from stopcert.client.read import read_spans, read_standings
from stopcert.client.topics import Topics, groups
from stopcert.core.errors import UnavailableError
from stopcert.ingest.encodings.registry import Registry
from stopcert.ingest.reader import MappedReader, with_plain_input


def examine(
    cluster: Cluster,
    topics: Topics,
    account: str,
    readers: Mapping[str, MappedReader],
    registry: Registry | None,
    last: int,
) -> Iterator[Finding]:
    """Yields findings on the connection, the topics and the account's rights; for the service, on its inputs too.

    `last` is how many records of each input to show. Raises UnavailableError if Kafka cannot be reached.
    """
    given = connection(cluster)
    with closing(Admin(cluster, topics)) as admin, kafka_errors(cluster):
        survey = Survey(admin, topics, list(readers), account)
        user = f" as {given.sasl_username}" if given.sasl_username else ""
        yield Finding("connection", "ok", f"{cluster} by {given.security_protocol}{user}; brokers: {survey.brokers}.")
        if given.uses_sasl and not given.uses_tls:
            yield Finding("connection", "warning", "Without TLS, the network can read the sample and the sign-in.")
        if registry and account == "service":
            yield _registry(registry)
        yield from survey.topics()
        yield from survey.rights()
        if account == "service":
            spans = read_spans(cluster, survey.partitions())
            yield from survey.retention(spans)
            yield from survey.backlog(spans)
            every = with_plain_input(readers, topics.reviewed_documents)
            with closing(Feed(cluster, groups(topics)[0])) as feed:
                for name in survey.decision_topics:
                    if last and survey.may("Read", name):
                        compacted = "compact" in survey.settings(name).get("cleanup.policy", "")
                        known = compacted and survey.may("Read", topics.standings)
                        ids = [each.matter_id for each in read_standings(cluster, topics)] if known else []
                        yield from show_records(
                            feed, name, spans[name], every[name], last, compacted=compacted, matter_ids=ids
                        )


def _registry(registry: Registry) -> Finding:
    try:
        registry.check()
    except UnavailableError as error:
        return Finding("connection", "problem", f"{error}.")
    return Finding("connection", "ok", f"The schema registry at {registry.url} answers.")
