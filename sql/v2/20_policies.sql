-- What is stored may later be installed, so storing takes the right to ANALYZE.
-- A temporary table does not count, since any role can have one.
CREATE OR REPLACE FUNCTION pghisto.may_maintain(rel regclass) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN coalesce((SELECT pg_has_role(relowner, 'USAGE') OR pg_has_role('pg_database_owner', 'USAGE')
            OR CASE WHEN current_setting('server_version_num')::int >= 170000 THEN has_table_privilege(oid, 'MAINTAIN') END
        FROM pg_class WHERE oid = rel AND relkind IN ('r', 'p', 'f', 'm', 'v') AND relpersistence <> 't'), false);
END $$;

-- refresh and revert do what the record of an install says. So only a role that
-- could write statistics of that many columns itself may write the record.
-- An expression takes a statistics object, as several columns do.
CREATE FUNCTION pghisto.may_install(rel regclass, columns int) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN pghisto.may_maintain(rel) AND current_setting('server_version_num')::int >= CASE columns WHEN 1 THEN 180000 ELSE 190000 END;
END $$;

CREATE FUNCTION pghisto.may_install(target bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN EXISTS (SELECT FROM pghisto.targets t WHERE id = target AND pghisto.may_read(t) AND pghisto.may_install(rel, cardinality(attnums) + num_nonnulls(terms)));
END $$;

-- pghisto never wrote such rows, but version 1 let any role do so.
DELETE FROM pghisto.targets WHERE cardinality(attnums) NOT BETWEEN 1 AND 8;
DELETE FROM pghisto.watches WHERE name !~ '^pghisto_[0-9]+_[0-9]+_[0-9]+$';

DROP POLICY cleaners ON pghisto.targets;
CREATE POLICY cleaners ON pghisto.targets FOR UPDATE
    USING (created_by = current_user AND pghisto.locate(targets) IS NULL) WITH CHECK (discarded);
CREATE POLICY well_formed ON pghisto.targets AS RESTRICTIVE USING (true) WITH CHECK (discarded
    OR cardinality(attnums) BETWEEN 1 AND 8 AND 0 < ALL (attnums) AND cardinality(origin) = 3
        AND cardinality(attnums) = ALL (ARRAY[cardinality(attnames), cardinality(neighbors), cardinality(types), cardinality(modifiers)])
        AND octet_length(concat(label, neighbors, modifiers)) < 10000);

-- refresh installs the applied version again, so nothing may take its number.
CREATE POLICY well_formed ON pghisto.versions AS RESTRICTIVE FOR INSERT WITH CHECK (
    created_by = current_user AND isfinite(created_at) AND version BETWEEN 1 AND 1000000000 AND octet_length(concat(method, sample, options)) < 100000
    AND NOT EXISTS (SELECT FROM pghisto.installs i WHERE i.target = versions.target AND i.version = versions.version));

ALTER POLICY writers ON pghisto.installs USING (pghisto.may_install(target));

-- pg_class shows any role the same, and a dump needs them to be complete.
CREATE POLICY readers ON pghisto.sizes FOR SELECT USING (true);
ALTER POLICY writers ON pghisto.sizes USING (pghisto.may_install(rel, 1));

-- The name says which slot and publication to drop, so it must be the column's own.
CREATE POLICY well_formed ON pghisto.watches AS RESTRICTIVE FOR INSERT WITH CHECK (
    pghisto.may_maintain(rel) AND has_column_privilege(rel, attnum, 'SELECT')
    AND name = format('pghisto_%s_%s_%s', (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()), rel::oid, attnum));

-- What was stored and saved for another type is of no more use, whoever notices the change.
CREATE FUNCTION pghisto.forget_old_type() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    DELETE FROM pghisto.versions WHERE target = NEW.id;
    UPDATE pghisto.installs SET saved = NULL WHERE target = NEW.id;
    RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION pghisto.forget_old_type FROM PUBLIC;
CREATE TRIGGER forget_old_type AFTER UPDATE ON pghisto.targets FOR EACH ROW
    WHEN ((OLD.types, OLD.modifiers, OLD.term_types, OLD.term_collations) IS DISTINCT FROM (NEW.types, NEW.modifiers, NEW.term_types, NEW.term_collations))
    EXECUTE FUNCTION pghisto.forget_old_type();
