-- An install via settings changes what ANALYZE does, and writes no statistics. It
-- records each setting that it made beside the user's own, which revert puts back.
-- The target is that of the column, or of the user's index or statistics object.
ALTER TABLE pghisto.installs
    ADD via text NOT NULL DEFAULT 'statistics' CHECK (via IN ('statistics', 'settings')),
    ADD set_target int CHECK (set_target BETWEEN 1 AND 10000),
    ADD own_target int CHECK (own_target BETWEEN -1 AND 10000),
    ADD set_distinct float8 CHECK (set_distinct BETWEEN -1 AND 1e18),
    ADD own_distinct text CHECK (own_distinct::float8 >= -1 AND own_distinct::float8 < 'infinity'),
    ADD has_object boolean NOT NULL DEFAULT false;

-- Settings take ownership, on any version.
CREATE FUNCTION pghisto.may_alter(target bigint) RETURNS boolean
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
BEGIN
    RETURN pghisto.may_write(target)
        AND EXISTS (SELECT FROM pghisto.targets t JOIN pg_class c ON c.oid = t.rel WHERE t.id = target AND pg_has_role(relowner, 'USAGE'));
END $$;

ALTER POLICY writers ON pghisto.installs
    USING (CASE via WHEN 'settings' THEN pghisto.may_alter(target) ELSE pghisto.may_install(target) END);

-- A script replaces only an install of its own way, since it does not know how to revert the other.
CREATE FUNCTION pghisto.check_via(target_id bigint, wanted text) RETURNS void
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    other record;
BEGIN
    SELECT label, via INTO other FROM pghisto.targets JOIN pghisto.installs ON target = id WHERE id = target_id AND via <> wanted;
    IF FOUND THEN
        RAISE '% has pghisto''s % here', other.label, other.via USING HINT = 'Run pghisto revert on it first.';
    END IF;
END $$;

-- Records the settings that are about to be made, NULL for one that is not, beside the present ones.
-- Where a present one is pghisto's, as when a script runs twice, the user's earlier one stays recorded.
CREATE FUNCTION pghisto.begin_settings(target_id bigint, new_target int, present_target int, new_distinct float8, present_distinct text, makes_object boolean)
RETURNS void LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    earlier pghisto.installs;
BEGIN
    IF target_id IS NULL THEN
        RAISE 'pghisto has no histogram of this column in this database' USING HINT = 'Run pghisto analyze or pghisto import here first.';
    END IF;
    PERFORM pghisto.check_via(target_id, 'settings');
    UPDATE pghisto.installs SET discarded = true WHERE target = target_id RETURNING * INTO earlier;
    IF earlier.set_target = present_target THEN
        new_target := coalesce(new_target, earlier.set_target);
        present_target := earlier.own_target;
    END IF;
    IF earlier.set_distinct = present_distinct::float8 THEN
        new_distinct := coalesce(new_distinct, earlier.set_distinct);
        present_distinct := earlier.own_distinct;
    END IF;
    INSERT INTO pghisto.installs (target, version, via, set_target, own_target, set_distinct, own_distinct, has_object)
    VALUES (target_id, 0, 'settings', new_target, present_target, new_distinct, present_distinct, makes_object OR earlier.has_object IS TRUE);
END $$;
