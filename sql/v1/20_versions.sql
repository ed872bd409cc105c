-- Values are text that reads the same under any DateStyle and TimeZone.
CREATE TABLE pghisto.versions (
    target          bigint NOT NULL REFERENCES pghisto.targets ON DELETE CASCADE,
    version         int NOT NULL,
    created_at      timestamptz NOT NULL,
    created_by      name NOT NULL DEFAULT current_user,
    method          text NOT NULL,
    sample          text NOT NULL,
    sample_rows     float8 NOT NULL,
    exact           boolean NOT NULL,
    options         json,
    changes         bigint NOT NULL,
    rows            float8 NOT NULL,
    null_frac       float8,
    n_distinct      float8,
    buckets         int NOT NULL,
    sse             float8 NOT NULL,
    avg_width       int NOT NULL,
    probes          json NOT NULL,
    -- For one column:
    kind            text,
    null_rows       float8,
    wide_rows       float8,
    unseen_rows     float8,
    heavy_values    text[],
    heavy_rows      float8[],
    bucket_lo       text[],
    bucket_hi       text[],
    bucket_rows     float8[],
    bucket_distinct float8[],
    bucket_shapes   text[],
    -- For several:
    cells           json,
    PRIMARY KEY (target, version)
);
COMMENT ON TABLE pghisto.versions IS 'Stored histograms. The views histograms, history and buckets are easier to read';

GRANT SELECT, INSERT, DELETE ON pghisto.versions TO PUBLIC;
ALTER TABLE pghisto.versions ENABLE ROW LEVEL SECURITY;
CREATE POLICY readers ON pghisto.versions FOR SELECT USING (pghisto.may_read(target));
CREATE POLICY writers ON pghisto.versions USING (pghisto.may_write(target));
