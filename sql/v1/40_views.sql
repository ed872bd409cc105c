CREATE VIEW pghisto.history WITH (security_barrier) AS
SELECT t.rel, (pghisto.describe(t.rel, pghisto.locate(t))).attnames AS columns, t.inherited,
    v.version, v.created_at, v.created_by, v.method, v.sample, v.sample_rows, v.exact,
    v.rows, v.null_frac, v.n_distinct, v.buckets, v.sse,
    EXISTS (SELECT FROM pghisto.installs i WHERE i.target = t.id AND i.version = v.version) AS applied,
    NOT EXISTS (SELECT FROM pghisto.versions later WHERE later.target = t.id AND later.version > v.version) AS latest,
    t.id AS target
FROM pghisto.targets t JOIN pghisto.versions v ON v.target = t.id
WHERE pghisto.may_read(t) AND pghisto.is_intact(t);
COMMENT ON VIEW pghisto.history IS 'Every kept version of each histogram that the role may read';

CREATE VIEW pghisto.histograms AS
SELECT rel, columns, inherited, version, created_at, created_by, method, sample, sample_rows, exact,
    rows, null_frac, n_distinct, buckets, sse, applied, target
FROM pghisto.history WHERE latest;
COMMENT ON VIEW pghisto.histograms IS 'The latest histogram of each column or group that the role may read';

CREATE VIEW pghisto.buckets WITH (security_barrier) AS
SELECT h.rel, h.columns[1] AS col, h.inherited, b.*
FROM pghisto.histograms h JOIN pghisto.versions v USING (target, version), LATERAL (
    SELECT false AS heavy, position, lo, hi, rows, n_distinct, shape::float8[]
    FROM unnest(v.bucket_lo, v.bucket_hi, v.bucket_rows, v.bucket_distinct, v.bucket_shapes)
        WITH ORDINALITY u (lo, hi, rows, n_distinct, shape, position)
    UNION ALL
    SELECT true, position, value, value, rows, 1, NULL
    FROM unnest(v.heavy_values, v.heavy_rows) WITH ORDINALITY u (value, rows, position)) b;
COMMENT ON VIEW pghisto.buckets IS 'The buckets and heavy values of the latest histogram of each column';

GRANT SELECT ON pghisto.history, pghisto.histograms, pghisto.buckets TO PUBLIC;
