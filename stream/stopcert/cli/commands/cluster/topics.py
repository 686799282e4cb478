"""Print every topic, setting, group and ACL that stopcert needs, or create the topics."""

import argparse
import json
import os
import shlex
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from stopcert.cli.options import flags, input_flags
from stopcert.client.topics import MIN_IN_SYNC, UNCLEAN_ELECTION, Right, Topic, groups, least_rights, planned_topics

_DURABILITY = f"Give stopcert's own topics {UNCLEAN_ELECTION}=false and, with three replicas or more, {MIN_IN_SYNC}=2."


def configure(parser: flags.Parser) -> None:
    flags.add_partitions(parser)
    parser.flag("--json", "print one JSON object", action="store_true")
    parser.flag("--script", "print a shell script of kafka-topics.sh and kafka-acls.sh calls", action="store_true")
    parser.flag("--create", "connect, and create the topics that are missing", action="store_true")
    help = "as for `serve`: adds the service's rights for HTTP ingest; it is not read"
    parser.flag("--ingest-token-file", help, type=Path, metavar="FILE")
    flags.add_kafka(parser)
    input_flags.add_inputs(parser)


def run(args: argparse.Namespace) -> int:
    topics, inputs = flags.topics(args), input_flags.topic_names(args)
    ingest = bool(args.ingest_token_file or os.environ.get(flags.variable("--ingest-token")))
    planned, rights = planned_topics(topics, inputs), least_rights(topics, inputs, ingest=ingest)
    if args.create:
        from stopcert.client.admin import Admin

        with closing(Admin(flags.cluster(args), topics)) as admin:
            admin.provide_all(args.partitions, inputs)
        print("Every topic exists.")
    elif args.json:
        listed = [{**asdict(topic), "partitions": args.partitions if topic.ours else None} for topic in planned]
        print(json.dumps({"topics": listed, "groups": groups(topics), "acls": list(map(asdict, rights))}))
    elif args.script:
        _print_script(planned, rights, args.partitions)
    else:
        print(f"Topics, with the cluster's replication and {args.partitions} partitions unless you choose otherwise:")
        for topic in planned:
            settings = " ".join(f"{key}={value}" for key, value in topic.settings.items())
            print(f"  {topic.name}: {topic.holds}\n      {settings or 'any settings'}")
        print(_DURABILITY)
        print(f"\nConsumer groups: {', '.join(groups(topics))}\n\nLeast ACLs:")
        width = max(len(right.name) for right in rights)
        for right in rights:
            line = f"  {right.account:11}{right.operation:16}{right.kind:6}{right.name:{width}}"
            print(f"{line}  only for {right.only_for}" if right.only_for else line.rstrip())
    return 0


def _print_script(planned: Sequence[Topic], rights: Sequence[Right], partitions: int) -> None:
    print("#!/bin/sh\n# Its arguments go to each tool: --bootstrap-server HOST:PORT --command-config admin.properties")
    print(f"# {_DURABILITY}\nset -e")
    for account in dict.fromkeys(right.account for right in rights):
        print(f': "${{{account.upper()}:=User:stopcert-{account}}}"')
    for topic in filter(lambda topic: topic.ours, planned):
        words = ["--create", "--if-not-exists", f"--topic={topic.name}", f"--partitions={partitions}"]
        words += [f"--config={key}={value}" for key, value in (topic.settings | {UNCLEAN_ELECTION: "false"}).items()]
        print(f'kafka-topics.sh "$@" {shlex.join(words)}')
    # One call for each account and operation, since each starts a JVM.
    for account, operation in dict.fromkeys((right.account, right.operation) for right in rights):
        names = [f"--{r.kind}={r.name}" for r in rights if (r.account, r.operation) == (account, operation)]
        allow = f'--add --allow-principal "${account.upper()}" --operation={operation}'
        print(f'kafka-acls.sh "$@" {allow} {shlex.join(names)}')
