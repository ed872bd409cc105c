CREATE TABLE pghisto.records (
    target       bigint NOT NULL REFERENCES pghisto.targets ON DELETE CASCADE,
    -- Names one scan of one execution, so that a log read twice counts once.
    id           uuid NOT NULL,
    logged_at    timestamptz NOT NULL,
    stored_at    timestamptz NOT NULL,
    -- Orders the records of one stored_at that were logged at the same time.
    position     int NOT NULL,
    -- The server's count of the table's changed rows at stored_at.
    changes      bigint NOT NULL,
    -- The types that the values in box are of.
    types        text NOT NULL,
    -- A filter for each column, as in the probes of pghisto.versions.
    box          json NOT NULL,
    rows         float8 NOT NULL CHECK (rows BETWEEN 0 AND 1e18),
    planned_rows float8 NOT NULL,
    PRIMARY KEY (target, id)
);
COMMENT ON TABLE pghisto.records IS 'Predicates and their true counts, from which pghisto feedback train learns';

-- Records hold real values. There are many, so the rights are checked once for each target.
GRANT SELECT, INSERT, DELETE ON pghisto.records TO PUBLIC;
ALTER TABLE pghisto.records ENABLE ROW LEVEL SECURITY;
CREATE POLICY readers ON pghisto.records FOR SELECT
    USING (target IN (SELECT t.id FROM pghisto.targets t WHERE pghisto.may_read(t)));
CREATE POLICY writers ON pghisto.records
    USING (target IN (SELECT t.id FROM pghisto.targets t WHERE pghisto.may_write(t.id)));
