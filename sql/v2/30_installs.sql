-- ANALYZE gives a pinned column no correlation, so pghisto does, and saves the earlier
-- one. An install of version 1 left it alone and has saved none.
ALTER TABLE pghisto.installs ADD saved_correlation real, ADD has_saved_correlation boolean NOT NULL DEFAULT false;
GRANT UPDATE (saved_correlation, has_saved_correlation) ON pghisto.installs TO PUBLIC;

-- The catalog's row for a target of one column.
CREATE FUNCTION pghisto.attribute(target bigint) RETURNS pg_catalog.pg_attribute
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN (SELECT a FROM pghisto.targets t JOIN pg_attribute a ON attrelid = t.rel AND attnum = (pghisto.locate(t))[1]
        WHERE t.id = target AND cardinality(t.attnums) = 1 AND t.terms IS NULL);
END $$;

-- What the planner now has for a target of one column, or NULL. Of a column of arrays,
-- pghisto replaces the common elements, so those take the place of the common values.
CREATE OR REPLACE FUNCTION pghisto.present_statistics(target bigint) RETURNS pghisto.statistics
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET DateStyle = ISO SET IntervalStyle = iso_8601 SET TimeZone = UTC SET extra_float_digits = 3 SET bytea_output = hex SET lc_monetary = 'C'
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    col record;
BEGIN
    SELECT nspname, relname, attname, inherited, typcategory = 'A' AS is_array INTO col
    FROM pghisto.targets t JOIN pg_class c ON c.oid = t.rel JOIN pg_namespace n ON n.oid = relnamespace
        JOIN pg_attribute ON attrelid = c.oid AND attnum = (pghisto.locate(t))[1] JOIN pg_type y ON y.oid = atttypid
    WHERE t.id = target AND cardinality(t.attnums) = 1 AND t.terms IS NULL;
    RETURN (SELECT CASE WHEN col.is_array
            THEN ROW(null_frac, n_distinct, most_common_elems::text, most_common_elem_freqs::text, NULL)::pghisto.statistics
            ELSE ROW(null_frac, n_distinct, most_common_vals::text, most_common_freqs::text, histogram_bounds::text)::pghisto.statistics END
        FROM pg_stats
        WHERE schemaname = col.nspname AND tablename = col.relname AND attname = col.attname AND inherited = col.inherited);
END $$;

-- Renaming a label of an enum changes how its statistics print, and not what they
-- are. So for an enum, the digest of an install leaves the values out.
CREATE FUNCTION pghisto.digest_without_values(s pghisto.statistics) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN pghisto.digest(ROW(s.null_frac, s.n_distinct, NULL, s.most_common_freqs, NULL)::pghisto.statistics);
END $$;

-- Saves what the planner has, unless that is ours or was lost (as in a restore): then the earlier copy stays.
CREATE OR REPLACE FUNCTION pghisto.begin_install(target_id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    present pghisto.statistics := pghisto.present_statistics(target_id);
BEGIN
    IF target_id IS NULL THEN
        RAISE 'pghisto has no histogram of this column in this database' USING HINT = 'Run pghisto analyze or pghisto import here first.';
    END IF;
    INSERT INTO pghisto.installs (target, version) VALUES (target_id, 0) ON CONFLICT DO NOTHING;
    IF present.null_frac IS NULL THEN
        RETURN;
    END IF;
    UPDATE pghisto.installs SET saved = present, has_saved_correlation = false
    WHERE target = target_id AND coalesce(digest NOT IN (pghisto.digest(present), pghisto.digest_without_values(present)), true);
    UPDATE pghisto.installs SET has_saved_correlation = true, saved_correlation = (
        SELECT correlation FROM pghisto.targets t JOIN pg_class c ON c.oid = t.rel JOIN pg_namespace n ON n.oid = relnamespace,
            pghisto.stats_row(nspname, relname, (pghisto.attribute(target_id)).attname, inherited)
        WHERE t.id = target_id)
    WHERE target = target_id AND NOT has_saved_correlation;
END $$;

CREATE OR REPLACE FUNCTION pghisto.finish_install(target_id bigint, version int, max_size int, pinned_from int) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    present pghisto.statistics := pghisto.present_statistics(target_id);
    is_enum boolean := EXISTS (SELECT FROM pghisto.targets t JOIN pg_type y ON t.types[1] IN (y.oid, y.typarray)
        WHERE t.id = target_id AND typcategory = 'E' AND t.terms IS NULL);
BEGIN
    UPDATE pghisto.installs i SET version = finish_install.version, max_size = finish_install.max_size, applied_at = now(),
        pinned_from = coalesce(finish_install.pinned_from, i.pinned_from),
        digest = CASE WHEN is_enum THEN pghisto.digest_without_values(present) ELSE pghisto.digest(present) END
    WHERE target = target_id;
END $$;

-- Records the statistics target that a pin is about to replace.
CREATE FUNCTION pghisto.begin_pin(target_id bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    col pg_attribute := pghisto.attribute(target_id);
BEGIN
    UPDATE pghisto.installs i SET pinned_from = coalesce(nullif(coalesce(col.attstattarget, -1), 0), i.pinned_from,
        -- A parent's column has statistics with and without its children, and one pin for both.
        (SELECT pinned_from FROM pghisto.installs WHERE target = pghisto.find_target(col.attrelid, false, ARRAY[col.attname])),
        -- A target of 0 without statistics is a pin whose record was lost. revert is not to leave that again.
        CASE WHEN (i.saved).null_frac IS NULL THEN -1 END)
    WHERE target = target_id;
END $$;

-- Saves a table's size before it is set to that many rows, unless the present one is ours.
CREATE OR REPLACE FUNCTION pghisto.begin_resize(table_id regclass, rows real) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    UPDATE pghisto.sizes s SET discarded = true FROM pg_class c WHERE s.rel = table_id AND c.oid = table_id AND c.reltuples <> s.reltuples;
    INSERT INTO pghisto.sizes SELECT oid, rows, reltuples, relpages FROM pg_class WHERE oid = table_id
    ON CONFLICT (rel) DO UPDATE SET reltuples = rows;
END $$;

-- Waits for a moment in which no query uses the tables, and keeps queries out until the
-- transaction ends. While it waits, it holds up no query for longer than 50 ms at a time.
CREATE FUNCTION pghisto.lock_out_queries(tables regclass[], patience interval) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp SET lock_timeout = '50ms' AS $$
DECLARE
    deadline timestamptz := clock_timestamp() + patience;
    member record;
BEGIN
    LOOP
        BEGIN
            -- This changes nothing. Unlike LOCK, it works on every kind of table.
            FOR member IN SELECT oid, relowner FROM pg_class WHERE oid = ANY (tables) ORDER BY oid LOOP
                EXECUTE format('ALTER TABLE ONLY %s OWNER TO %s', member.oid::regclass, member.relowner::regrole);
            END LOOP;
            RETURN;
        EXCEPTION WHEN lock_not_available OR deadlock_detected THEN
            IF clock_timestamp() > deadline THEN
                RAISE;
            END IF;
        END;
        PERFORM pg_sleep(0.2);
    END LOOP;
END $$;
