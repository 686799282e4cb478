-- A table of codings that stopcert.toml reads. The server needs wal_level = logical.
CREATE TABLE codings (
    matter_id      text,
    document_id    text,
    -- Null until someone codes the document. A default would make it look coded.
    responsive     boolean,
    is_control_set boolean NOT NULL DEFAULT false,
    PRIMARY KEY (matter_id, document_id)
);

-- Every update and delete then carries the whole row as it was.
ALTER TABLE codings REPLICA IDENTITY FULL;

-- A row here asks Debezium for a new snapshot.
CREATE TABLE debezium_signal (id text PRIMARY KEY, type text NOT NULL, data text);
