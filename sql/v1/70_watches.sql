-- The name is also that of the watch's replication slot and publication. The
-- sketches hold exactly the transactions that committed before position.
CREATE TABLE pghisto.watches (
    name       name PRIMARY KEY,
    rel        regclass NOT NULL,
    attnum     smallint NOT NULL,
    label      text NOT NULL,
    type       text NOT NULL,
    position   pg_lsn NOT NULL,
    saved_at   timestamptz NOT NULL DEFAULT now(),
    -- Drawn anew by each connection that follows, so that an earlier one can no longer save.
    token      uuid NOT NULL DEFAULT gen_random_uuid(),
    created_by name NOT NULL DEFAULT current_user
);
COMMENT ON TABLE pghisto.watches IS 'The columns that pghisto watch follows, and how far it has come';

-- One for each table or partition that holds rows.
CREATE TABLE pghisto.sketches (
    watch          name NOT NULL REFERENCES pghisto.watches ON DELETE CASCADE,
    member         oid NOT NULL,
    -- Transactions that committed before this are in the member's scan.
    since          pg_lsn NOT NULL,
    -- The catalog as it was at the last save, to notice what the log does not show.
    definition     text NOT NULL,
    file           oid NOT NULL,
    column_version oid NOT NULL,
    sketch         bytea NOT NULL,
    PRIMARY KEY (watch, member)
);
COMMENT ON TABLE pghisto.sketches IS 'What pghisto watch knows of each table or partition';

-- A sketch gives back real values, and what it says may be installed.
GRANT SELECT, INSERT, UPDATE, DELETE ON pghisto.watches, pghisto.sketches TO PUBLIC;
ALTER TABLE pghisto.watches ENABLE ROW LEVEL SECURITY;
CREATE POLICY writers ON pghisto.watches
    USING (CASE WHEN has_column_privilege(rel, attnum, 'SELECT') IS NULL THEN created_by = current_user
        ELSE has_column_privilege(rel, attnum, 'SELECT') AND pghisto.may_maintain(rel) AND NOT row_security_active(rel) END);
ALTER TABLE pghisto.sketches ENABLE ROW LEVEL SECURITY;
CREATE POLICY writers ON pghisto.sketches USING (EXISTS (SELECT FROM pghisto.watches WHERE name = watch));
