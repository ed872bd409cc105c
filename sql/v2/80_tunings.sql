-- The name of the run of pghisto tune that applied it. What bears one name is reverted as one.
ALTER TABLE pghisto.installs ADD tuning text CHECK (tuning ~ '^[a-z0-9]{1,32}$');

-- The list that tune has fitted to a join, and installed in place of the column's common values.
ALTER TABLE pghisto.installs ADD weights jsonb CHECK (
    jsonb_array_length(weights) BETWEEN 1 AND 100
    AND jsonb_array_length(weights) = jsonb_array_length(jsonb_path_query_array(weights,
        'strict $[*] ? (@.value.type() == "string" && @.share > 0 && @.share <= 1)')));
GRANT UPDATE (tuning, weights) ON pghisto.installs TO PUBLIC;

-- The plans that tune keeps in pg_stash_advice, whose stashes no dump or replica has.
CREATE TABLE pghisto.advice (
    query_id bigint PRIMARY KEY,
    tuning text NOT NULL CHECK (tuning ~ '^[a-z0-9]{1,32}$'),
    advice text NOT NULL,
    -- The statement with its role and settings, which refresh plans and never runs.
    statement jsonb NOT NULL,
    -- How the server described the advised plan, and that plan's cost over the usual one's.
    outline text NOT NULL,
    cost_ratio float8 NOT NULL,
    -- Why refresh has taken it out of the stash, or empty.
    withdrawn text NOT NULL DEFAULT '',
    applied_at timestamptz NOT NULL DEFAULT now()
);

-- With row security and no policy, only the table's owner sees or writes a row. Others may select so that their pg_dump works.
ALTER TABLE pghisto.advice ENABLE ROW LEVEL SECURITY;
DO $$ DECLARE holder text;
BEGIN
    FOR holder IN SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
        FROM pg_catalog.pg_class c, pg_catalog.aclexplode(relacl) WHERE c.oid = 'pghisto.advice'::regclass AND grantee <> relowner
    LOOP
        EXECUTE pg_catalog.format('REVOKE ALL ON pghisto.advice FROM %s CASCADE', holder);
    END LOOP;
END $$;
GRANT SELECT ON pghisto.advice TO PUBLIC;
