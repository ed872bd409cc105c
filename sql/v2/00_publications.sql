-- A subscriber stops for good at the first change to a table or a column that it
-- lacks. Every version that adds either starts by calling this.
CREATE FUNCTION pghisto.check_subscribers() RETURNS void
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    publications text := (SELECT string_agg(DISTINCT quote_ident(pubname), ', ') FROM pg_publication_tables WHERE schemaname = 'pghisto');
BEGIN
    IF publications IS NOT NULL AND current_setting('pghisto.subscribers_ready', true) IS DISTINCT FROM 'on' THEN
        RAISE object_not_in_prerequisite_state USING MESSAGE = format(
            'the publication %s would carry the tables of the pghisto schema, and halt every subscriber that lacks them: '
            'publish other schemas or tables instead, or install this version on each subscriber first and then SET pghisto.subscribers_ready = on',
            publications);
    END IF;
END $$;

DO $$ BEGIN PERFORM pghisto.check_subscribers(); END $$;
