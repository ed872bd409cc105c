-- The parts of a pg_stats row that pghisto replaces.
CREATE TYPE pghisto.statistics AS (
    null_frac real, n_distinct real, most_common_vals text, most_common_freqs text, histogram_bounds text
);

CREATE TABLE pghisto.installs (
    target      bigint PRIMARY KEY REFERENCES pghisto.targets ON DELETE CASCADE,
    version     int NOT NULL,
    applied_at  timestamptz NOT NULL DEFAULT now(),
    max_size    int NOT NULL DEFAULT 0,
    -- The column's statistics target before it was pinned, or NULL if it is not.
    pinned_from int,
    -- Tells our statistics from those of a later ANALYZE.
    digest      text,
    -- What was there before, or NULL for nothing.
    saved       pghisto.statistics
);
COMMENT ON TABLE pghisto.installs IS 'What pghisto has given the planner, and what that replaced';

GRANT SELECT, INSERT, UPDATE, DELETE ON pghisto.installs TO PUBLIC;
ALTER TABLE pghisto.installs ENABLE ROW LEVEL SECURITY;
CREATE POLICY readers ON pghisto.installs FOR SELECT USING (pghisto.may_read(target));
CREATE POLICY writers ON pghisto.installs USING (pghisto.may_write(target));

CREATE TABLE pghisto.sizes (
    rel             regclass PRIMARY KEY,
    reltuples       real NOT NULL,
    saved_reltuples real NOT NULL,
    saved_relpages  int NOT NULL
);
COMMENT ON TABLE pghisto.sizes IS 'Row counts that pghisto has set in pg_class, and what they replaced';

GRANT SELECT, INSERT, UPDATE, DELETE ON pghisto.sizes TO PUBLIC;
ALTER TABLE pghisto.sizes ENABLE ROW LEVEL SECURITY;
CREATE POLICY writers ON pghisto.sizes USING (pghisto.may_maintain(rel));

-- A row of pg_stats, which takes several times longer to plan than to read.
CREATE FUNCTION pghisto.stats_row(schema_name name, table_name name, col name, with_children boolean)
RETURNS TABLE (null_frac real, n_distinct real, avg_width int, correlation real, most_common_vals text[], most_common_freqs real[], histogram_bounds text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN QUERY SELECT s.null_frac, s.n_distinct, s.avg_width, s.correlation,
        s.most_common_vals::text::text[], s.most_common_freqs, s.histogram_bounds::text::text[]
    FROM pg_stats s WHERE schemaname = schema_name AND tablename = table_name AND attname = col AND inherited = with_children;
END $$;

-- What the planner now has for a target of one column, or NULL.
CREATE FUNCTION pghisto.present_statistics(target bigint) RETURNS pghisto.statistics
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET DateStyle = ISO SET IntervalStyle = iso_8601 SET TimeZone = UTC SET extra_float_digits = 3
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    col record;
BEGIN
    SELECT nspname, relname, attname, inherited INTO col
    FROM pghisto.targets t JOIN pg_class c ON c.oid = t.rel JOIN pg_namespace n ON n.oid = relnamespace
        JOIN pg_attribute ON attrelid = c.oid AND attnum = (pghisto.locate(t))[1]
    WHERE t.id = target AND cardinality(t.attnums) = 1;
    RETURN (SELECT ROW(null_frac, n_distinct, most_common_vals::text, most_common_freqs::text, histogram_bounds::text)::pghisto.statistics
        FROM pg_stats
        WHERE schemaname = col.nspname AND tablename = col.relname AND attname = col.attname AND inherited = col.inherited);
END $$;

CREATE FUNCTION pghisto.digest(s pghisto.statistics) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
BEGIN
    RETURN encode(sha256(convert_to(s::text, getdatabaseencoding())), 'hex');
END $$;

-- Saves what the planner has, unless that is ours or was lost (as in a restore): then the earlier copy stays.
CREATE FUNCTION pghisto.begin_install(target_id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    present pghisto.statistics := pghisto.present_statistics(target_id);
BEGIN
    IF target_id IS NULL THEN
        RAISE 'pghisto has no histogram of this column in this database' USING HINT = 'Run pghisto analyze or pghisto import here first.';
    END IF;
    INSERT INTO pghisto.installs AS i (target, version, saved) VALUES (target_id, 0, present)
    ON CONFLICT (target) DO UPDATE SET saved = present
        WHERE present.null_frac IS NOT NULL AND i.digest IS DISTINCT FROM pghisto.digest(present);
END $$;

CREATE FUNCTION pghisto.finish_install(target_id bigint, version int, max_size int, pinned_from int) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    UPDATE pghisto.installs i SET version = finish_install.version, max_size = finish_install.max_size, applied_at = now(),
        pinned_from = coalesce(finish_install.pinned_from, i.pinned_from), digest = pghisto.digest(pghisto.present_statistics(target_id))
    WHERE target = target_id;
END $$;

-- Saves a table's size before it is set to that many rows, unless the present one is ours.
CREATE FUNCTION pghisto.begin_resize(table_id regclass, rows real) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    DELETE FROM pghisto.sizes s USING pg_class c WHERE s.rel = table_id AND c.oid = table_id AND c.reltuples <> s.reltuples;
    INSERT INTO pghisto.sizes SELECT oid, rows, reltuples, relpages FROM pg_class WHERE oid = table_id
    ON CONFLICT (rel) DO UPDATE SET reltuples = rows;
END $$;
