-- Whether code of that role may run with the session's rights. It repeats Trusted of
-- the Go package confine, which gives the reasons; a test holds the two together.
CREATE FUNCTION pghisto.trusts(role oid) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF EXISTS (SELECT FROM pg_roles WHERE pg_has_role(session_user, oid, 'MEMBER')
        AND (rolsuper OR rolcreaterole OR rolname IN ('pg_execute_server_program', 'pg_read_server_files', 'pg_write_server_files')))
    THEN
        RETURN pg_has_role(role, session_user, 'MEMBER');
    END IF;
    RETURN pg_has_role(role, current_user, 'MEMBER') OR pg_has_role(role, 'pg_database_owner', 'MEMBER');
END $$;

-- Runs a statement on a table and undoes it, and returns its first value. It runs
-- as the table's owner unless that role is trusted, since it calls the table's functions.
CREATE FUNCTION pghisto.try_as_owner(rel regclass, statement text) RETURNS text
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    owner regrole := (SELECT relowner FROM pg_class WHERE oid = rel);
    answer text;
BEGIN
    IF pghisto.trusts(owner) THEN
        EXECUTE statement INTO answer;
    ELSE
        CREATE FUNCTION pg_temp.pghisto_try(statement text, OUT answer text)
            LANGUAGE plpgsql SECURITY DEFINER AS 'BEGIN EXECUTE statement INTO answer; END';
        EXECUTE format('ALTER FUNCTION pg_temp.pghisto_try OWNER TO %s', owner);
        EXECUTE 'SELECT pg_temp.pghisto_try($1)' INTO answer USING statement;
    END IF;
    RAISE SQLSTATE 'PH000';
EXCEPTION WHEN SQLSTATE 'PH000' THEN
    RETURN answer;
END $$;

-- A column's type under any domains, with its collation, to follow a cast from text.
-- The owner of an enum can make that cast a function of their own.
CREATE OR REPLACE FUNCTION pghisto.ordering(rel regclass, col name) RETURNS text
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    declared record;
    cast_function record;
BEGIN
    WITH RECURSIVE bases (base, coll) AS (
        SELECT atttypid, attcollation FROM pg_attribute WHERE attrelid = rel AND attname = col
        UNION ALL SELECT typbasetype, coll FROM bases JOIN pg_type ON oid = base AND typtype = 'd')
    SELECT base, coll INTO STRICT declared FROM bases JOIN pg_type ON oid = base AND typtype <> 'd';
    IF EXISTS (SELECT FROM pg_type WHERE oid = declared.base AND (typcategory = 'A' OR typtype = 'b' AND typnamespace <> 'pg_catalog'::regnamespace)) THEN
        RAISE feature_not_supported USING MESSAGE = format('estimates in SQL take built-in types of single values and enums, not %s', declared.base::regtype),
            HINT = 'For an extension''s type, use pghisto estimate.';
    END IF;
    SELECT p.oid::regprocedure AS name, proowner::regrole AS owner INTO cast_function FROM pg_cast JOIN pg_proc p ON p.oid = castfunc
    WHERE castsource = 'text'::regtype AND casttarget = declared.base AND NOT pghisto.trusts(proowner);
    IF FOUND THEN
        RAISE insufficient_privilege USING HINT = 'Use pghisto estimate, which runs no cast.',
            MESSAGE = format('the cast %s belongs to %s, and would run with the rights of %I', cast_function.name, cast_function.owner, current_user);
    END IF;
    RETURN concat(format_type(declared.base, -1), ' COLLATE ' || nullif(declared.coll, 0)::regcollation);
END $$;

-- On the caller's search path, another role's operator could stand in for theirs.
ALTER FUNCTION pghisto.estimate_avg SET search_path = pg_catalog, pg_temp;
ALTER FUNCTION pghisto.estimate_avg_in SET search_path = pg_catalog, pg_temp;

-- Stored amounts of money are spelled as in this locale.
ALTER FUNCTION pghisto.estimate_range SET lc_monetary = 'C';
ALTER FUNCTION pghisto.estimate_list SET lc_monetary = 'C';
