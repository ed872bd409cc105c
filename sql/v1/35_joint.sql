-- The statistics objects that pghisto made for a target of several columns. They
-- are known by their name and columns, which outlast renames and a restore.
CREATE FUNCTION pghisto.joint_objects(target bigint) RETURNS SETOF pg_statistic_ext
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY SELECT s.* FROM pghisto.targets t JOIN pg_statistic_ext s ON stxrelid = t.rel
    WHERE t.id = target AND NOT t.inherited AND stxname ~ '^pghisto_.*_[0-9a-f]{8}$' AND stxexprs IS NULL
        AND stxkeys::smallint[] @> pghisto.locate(t) AND stxkeys::smallint[] <@ pghisto.locate(t);
END $$;

-- A digest of the list in such an object. It is NULL if there is none, or if the role does not own the table.
CREATE FUNCTION pghisto.joint_digest(target bigint) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    object record;
BEGIN
    SELECT nspname, stxname INTO object FROM pghisto.joint_objects(target) JOIN pg_namespace n ON n.oid = stxnamespace;
    RETURN (SELECT encode(sha256(array_send(most_common_freqs)), 'hex') FROM pg_stats_ext
        WHERE statistics_schemaname = object.nspname AND statistics_name = object.stxname LIMIT 1);
END $$;

-- Whether the planner still has the list with that digest, as far as the role can
-- see. A parent has no list: scans are estimated from its children's.
CREATE FUNCTION pghisto.joint_is_current(t pghisto.targets, digest text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN t.inherited OR EXISTS (SELECT FROM pghisto.joint_objects(t.id) JOIN pg_class c ON c.oid = stxrelid
        WHERE stxstattarget = 0 AND coalesce(pghisto.joint_digest(t.id) = digest, NOT pg_has_role(relowner, 'USAGE')));
END $$;

CREATE FUNCTION pghisto.drop_joint_objects(target bigint) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    object record;
BEGIN
    FOR object IN SELECT * FROM pghisto.joint_objects(target) LOOP
        EXECUTE format('DROP STATISTICS %s.%I', object.stxnamespace::regnamespace, object.stxname);
    END LOOP;
END $$;
