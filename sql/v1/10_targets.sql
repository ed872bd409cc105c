GRANT USAGE ON SCHEMA pghisto TO PUBLIC;

-- Some functions turn enable_seqscan off and force a generic plan. They run once
-- for each of thousands of partitions, with a plan made while the tables were small.

-- A rename changes a column's name and a restore may change its number, so both
-- are kept, with what it takes to tell which still holds: see pghisto.locate.
CREATE TABLE pghisto.targets (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    rel        regclass NOT NULL,
    inherited  boolean NOT NULL,
    label      text NOT NULL,
    attnums    smallint[] NOT NULL,
    attnames   name[] NOT NULL,
    neighbors  text[] NOT NULL,
    origin     oid[] NOT NULL,
    types      regtype[] NOT NULL,
    modifiers  text[] NOT NULL,
    created_at timestamptz NOT NULL DEFAULT now(),
    created_by name NOT NULL DEFAULT current_user
);
CREATE INDEX ON pghisto.targets (rel);
COMMENT ON TABLE pghisto.targets IS 'The columns and groups of columns that pghisto keeps something about';

-- These numbers stay the same until the database is dumped and restored.
CREATE FUNCTION pghisto.origin(rel regclass) RETURNS oid[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT ARRAY[oid, rel, 'pghisto.targets'::regclass]::oid[] FROM pg_database WHERE datname = current_database());
END $$;

-- A digest of a column's place among the others, which its own renaming leaves alone.
CREATE FUNCTION pghisto.neighbors(rel regclass, col smallint) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT encode(sha256(convert_to(array_agg(CASE WHEN attnum <> col THEN attname END ORDER BY attnum)::text, getdatabaseencoding())), 'hex')
        FROM pg_attribute WHERE attrelid = rel AND attnum > 0 AND NOT attisdropped);
END $$;

-- The present numbers of a target's columns, or NULL if one is gone.
CREATE FUNCTION pghisto.locate(t pghisto.targets) RETURNS smallint[]
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    restored boolean := t.origin <> pghisto.origin(t.rel);
    numbers smallint[];
    number smallint;
BEGIN
    -- A dropped table is dumped as its bare number, which another may have after the restore.
    IF restored AND t.rel = t.origin[2] AND NOT starts_with(t.label, t.rel::text || '.') THEN
        RETURN NULL;
    END IF;
    FOR i IN 1 .. cardinality(t.attnums) LOOP
        IF restored THEN
            SELECT attnum INTO number FROM pg_attribute WHERE attrelid = t.rel AND attname = t.attnames[i] AND NOT attisdropped;
            IF NOT FOUND THEN
                SELECT attnum INTO number FROM pg_attribute WHERE attrelid = t.rel AND attnum > 0 AND NOT attisdropped
                    AND atttypid = t.types[i] AND pghisto.neighbors(t.rel, attnum) = t.neighbors[i];
            END IF;
        ELSE
            SELECT attnum INTO number FROM pg_attribute WHERE attrelid = t.rel AND attnum = t.attnums[i] AND NOT attisdropped;
        END IF;
        IF number IS NULL THEN
            RETURN NULL;
        END IF;
        numbers := numbers || number;
    END LOOP;
    RETURN numbers;
END $$;

-- What a target records of its columns as they are now.
CREATE FUNCTION pghisto.describe(rel regclass, numbers smallint[], OUT attnames name[], OUT types regtype[], OUT modifiers text[])
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    SELECT array_agg(attname ORDER BY attnum), array_agg(atttypid::regtype ORDER BY attnum),
        array_agg(concat(atttypmod, ' ', (SELECT collname FROM pg_collation WHERE oid = attcollation)) ORDER BY attnum)
    INTO attnames, types, modifiers
    FROM pg_attribute WHERE attrelid = rel AND attnum = ANY (numbers) AND NOT attisdropped;
END $$;

-- Whether the columns still have the types and collations that the stored values are of.
CREATE FUNCTION pghisto.is_intact(t pghisto.targets) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT coalesce(types = t.types AND modifiers = t.modifiers, false) FROM pghisto.describe(t.rel, pghisto.locate(t)));
END $$;

-- Histograms hold real values, so they are as private as pg_stats keeps its own.
CREATE FUNCTION pghisto.may_read(t pghisto.targets) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN (SELECT coalesce(bool_and(has_column_privilege(t.rel, number, 'SELECT') AND NOT row_security_active(t.rel)), false)
        FROM unnest(pghisto.locate(t)) number);
END $$;

-- What is stored may later be installed, so storing takes the right to ANALYZE.
CREATE FUNCTION pghisto.may_maintain(rel regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce((SELECT pg_has_role(relowner, 'USAGE') OR pg_has_role('pg_database_owner', 'USAGE')
            OR CASE WHEN current_setting('server_version_num')::int >= 170000 THEN has_table_privilege(oid, 'MAINTAIN') END
        FROM pg_class WHERE oid = rel), false);
END $$;

-- These two are for the policies of the tables that refer to a target.
CREATE FUNCTION pghisto.may_read(target bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pghisto.targets t WHERE id = target AND pghisto.may_read(t));
END $$;

CREATE FUNCTION pghisto.may_write(target bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pghisto.targets t WHERE id = target AND pghisto.may_read(t) AND pghisto.may_maintain(rel));
END $$;

GRANT SELECT, INSERT, UPDATE, DELETE ON pghisto.targets TO PUBLIC;
GRANT SELECT ON SEQUENCE pghisto.targets_id_seq TO PUBLIC;
ALTER TABLE pghisto.targets ENABLE ROW LEVEL SECURITY;
CREATE POLICY readers ON pghisto.targets FOR SELECT
    USING (pghisto.may_read(targets) OR created_by = current_user AND pghisto.locate(targets) IS NULL);
CREATE POLICY writers ON pghisto.targets USING (pghisto.may_maintain(rel) AND pghisto.may_read(targets));
CREATE POLICY cleaners ON pghisto.targets FOR DELETE USING (created_by = current_user AND pghisto.locate(targets) IS NULL);

-- The id of the target for those columns, or NULL.
CREATE FUNCTION pghisto.find_target(rel regclass, inherited boolean, cols name[]) RETURNS bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    numbers smallint[] := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = rel AND attname = ANY (cols) ORDER BY 1);
    here oid[] := pghisto.origin(rel);
BEGIN
    RETURN (SELECT id FROM pghisto.targets t
        WHERE t.rel = find_target.rel AND t.inherited = find_target.inherited AND cardinality(cols) = cardinality(numbers)
            AND CASE WHEN attnums = numbers OR origin <> here THEN pghisto.locate(t) = numbers END
        ORDER BY origin = here DESC, id DESC LIMIT 1);
END $$;

-- The same, but it adds the target or brings it up to date. What was stored for
-- another type is of no more use, and goes.
CREATE FUNCTION pghisto.ensure_target(rel regclass, inherited boolean, cols name[]) RETURNS bigint
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target_id bigint := pghisto.find_target(rel, inherited, cols);
    numbers smallint[] := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = rel AND attname = ANY (cols) ORDER BY 1);
    places text[] := ARRAY(SELECT pghisto.neighbors(rel, number) FROM unnest(numbers) number);
    present record := pghisto.describe(rel, numbers);
    spelled text := (SELECT string_agg(quote_ident(col), ',') FROM unnest(present.attnames) col);
BEGIN
    IF cardinality(numbers) <> cardinality(cols) THEN
        RAISE undefined_column USING MESSAGE = format('%s does not have the columns %s', rel, cols);
    END IF;
    spelled := format(CASE WHEN cardinality(cols) > 1 THEN '%s.(%s)' ELSE '%s.%s' END, rel, spelled);
    IF target_id IS NULL THEN
        INSERT INTO pghisto.targets (rel, inherited, label, attnums, attnames, neighbors, origin, types, modifiers)
        VALUES (rel, inherited, spelled, numbers, present.attnames, places, pghisto.origin(rel), present.types, present.modifiers)
        RETURNING id INTO target_id;
        RETURN target_id;
    END IF;
    IF NOT (SELECT pghisto.is_intact(t) FROM pghisto.targets t WHERE id = target_id) THEN
        DELETE FROM pghisto.versions WHERE target = target_id;
        UPDATE pghisto.installs SET saved = NULL WHERE target = target_id;
    END IF;
    UPDATE pghisto.targets t SET label = spelled, attnums = numbers, attnames = present.attnames, neighbors = places,
        origin = pghisto.origin(t.rel), types = present.types, modifiers = present.modifiers
    WHERE id = target_id;
    RETURN target_id;
END $$;
