-- Start from no grants: default privileges may have given a role TRIGGER or TRUNCATE.
DO $$ DECLARE granted record;
BEGIN
    FOR granted IN SELECT DISTINCT c.oid::regclass AS member, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role
        FROM pg_catalog.pg_class c, pg_catalog.aclexplode(relacl)
        WHERE relnamespace = 'pghisto'::regnamespace AND grantee <> relowner
            AND relname IN ('targets', 'targets_id_seq', 'versions', 'installs', 'sizes', 'records', 'watches', 'sketches')
    LOOP
        EXECUTE pg_catalog.format('REVOKE ALL ON %s FROM %s CASCADE', granted.member, granted.role);
    END LOOP;
END $$;

-- A role with DELETE, or with UPDATE on a whole table, may LOCK it against
-- everyone. So no role has either. To delete a row, set its column discarded:
-- the policies decide who may, and this trigger does the rest.
CREATE FUNCTION pghisto.delete_discarded() RETURNS trigger
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off AS $$
BEGIN
    EXECUTE format('DELETE FROM %s WHERE discarded', TG_RELID::regclass);
    RETURN NULL;
END $$;
REVOKE ALL ON FUNCTION pghisto.delete_discarded FROM PUBLIC;

DO $$ DECLARE member text;
BEGIN
    FOREACH member IN ARRAY ARRAY['targets', 'versions', 'installs', 'sizes', 'records', 'watches', 'sketches'] LOOP
        EXECUTE pg_catalog.format('ALTER TABLE pghisto.%1$I ADD discarded boolean NOT NULL DEFAULT false;
            CREATE INDEX ON pghisto.%1$I (discarded) WHERE discarded;
            CREATE TRIGGER delete_discarded AFTER UPDATE OF discarded ON pghisto.%1$I EXECUTE FUNCTION pghisto.delete_discarded();
            GRANT SELECT, UPDATE (discarded) ON pghisto.%1$I TO PUBLIC', member);
    END LOOP;
END $$;

-- No role chooses an id, which another would then collide with, or says who made a row.
GRANT INSERT (rel, inherited, label, attnums, attnames, neighbors, origin, types, modifiers),
    UPDATE (label, attnums, attnames, neighbors, origin, types, modifiers) ON pghisto.targets TO PUBLIC;
GRANT SELECT ON SEQUENCE pghisto.targets_id_seq TO PUBLIC;
GRANT INSERT ON pghisto.versions, pghisto.installs, pghisto.sizes, pghisto.records, pghisto.sketches TO PUBLIC;
GRANT UPDATE (version, applied_at, max_size, pinned_from, digest, saved) ON pghisto.installs TO PUBLIC;
GRANT UPDATE (reltuples) ON pghisto.sizes TO PUBLIC;
GRANT INSERT (name, rel, attnum, label, type, position), UPDATE (label, position, saved_at, token) ON pghisto.watches TO PUBLIC;
GRANT UPDATE (since, definition, file, column_version, sketch) ON pghisto.sketches TO PUBLIC;
