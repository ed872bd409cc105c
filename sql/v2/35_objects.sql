-- The statistics objects that pghisto made for a group or an expression. They are known
-- by their name and columns, which outlast renames and a restore. The name of one
-- with an expression ends in its target's id. Of parents, only a partitioned table has one.
CREATE OR REPLACE FUNCTION pghisto.joint_objects(target bigint) RETURNS SETOF pg_catalog.pg_statistic_ext
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN QUERY SELECT s.* FROM pghisto.targets t JOIN pg_statistic_ext s ON stxrelid = t.rel JOIN pg_class c ON c.oid = t.rel
    WHERE t.id = target AND t.inherited = (relkind = 'p') AND CASE
        WHEN t.terms IS NOT NULL THEN stxexprs IS NOT NULL AND stxname ~ ('^pghisto_.*_e' || t.id || '$')
        ELSE stxexprs IS NULL AND stxname ~ '^pghisto_.*_[0-9a-f]{8}$'
            AND stxkeys::smallint[] @> pghisto.locate(t) AND stxkeys::smallint[] <@ pghisto.locate(t) END;
END $$;

-- A digest of a group's list, or of its distinct counts if it has none, as a parent does.
-- It is NULL if there is neither, or if the role does not own the table.
CREATE OR REPLACE FUNCTION pghisto.joint_digest(target bigint) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    object record;
BEGIN
    SELECT nspname, stxname INTO object FROM pghisto.joint_objects(target) JOIN pg_namespace n ON n.oid = stxnamespace;
    RETURN (SELECT encode(sha256(coalesce(array_send(most_common_freqs), textsend(n_distinct::text))), 'hex') FROM pg_stats_ext
        WHERE statistics_schemaname = object.nspname AND statistics_name = object.stxname LIMIT 1);
END $$;

-- Whether the planner still has what that is the digest of, as far as the role can see.
CREATE OR REPLACE FUNCTION pghisto.joint_is_current(t pghisto.targets, digest text) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN t.inherited AND digest IS NULL OR EXISTS (SELECT FROM pghisto.joint_objects(t.id) JOIN pg_class c ON c.oid = stxrelid
        WHERE stxstattarget = 0 AND coalesce(pghisto.joint_digest(t.id) = digest, NOT pg_has_role(relowner, 'USAGE')));
END $$;
