-- A target that has an expression lists in attnums the columns that it reads. Each of its
-- terms is an expression or a column, with "$0001" for the first of those and so on, so
-- that renames and a restore leave it true. pghisto checks a term anew before each use.
ALTER TABLE pghisto.targets ADD terms text[], ADD term_types regtype[], ADD term_collations text[];
GRANT INSERT (terms, term_types, term_collations), UPDATE (terms, term_types, term_collations) ON pghisto.targets TO PUBLIC;

-- refresh evaluates an expression as the table's owner, so only that role may store one.
CREATE POLICY expressions ON pghisto.targets AS RESTRICTIVE USING (true) WITH CHECK (discarded OR terms IS NULL
    OR cardinality(terms) BETWEEN 1 AND 8 AND octet_length(concat(terms, term_collations)) < 40000
        AND EXISTS (SELECT FROM pg_catalog.pg_class c WHERE c.oid = rel AND pg_has_role(relowner, 'USAGE')));

-- The terms with the names of their columns, or the names alone if there are no terms.
CREATE FUNCTION pghisto.spell(terms text[], cols name[]) RETURNS text[]
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    IF terms IS NULL OR cols IS NULL THEN
        RETURN cols;
    END IF;
    FOR i IN 1 .. cardinality(cols) LOOP
        terms := ARRAY(SELECT replace(term, to_char(i, '"\"$"FM0000"\""'), quote_ident(cols[i])) FROM unnest(terms) term);
    END LOOP;
    RETURN terms;
END $$;

-- The id of the target for those terms of those columns, or NULL.
CREATE FUNCTION pghisto.find_target(rel regclass, inherited boolean, cols name[], terms text[]) RETURNS bigint
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    numbers smallint[] := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = rel AND attname = ANY (cols) ORDER BY 1);
    here oid[] := pghisto.origin(rel);
BEGIN
    RETURN (SELECT id FROM pghisto.targets t
        WHERE t.rel = find_target.rel AND t.inherited = find_target.inherited AND t.terms IS NOT DISTINCT FROM find_target.terms
            AND cardinality(cols) = cardinality(numbers) AND CASE WHEN attnums = numbers OR origin <> here THEN pghisto.locate(t) = numbers END
        ORDER BY origin = here DESC, id DESC LIMIT 1);
END $$;

CREATE OR REPLACE FUNCTION pghisto.find_target(rel regclass, inherited boolean, cols name[]) RETURNS bigint
LANGUAGE sql STABLE AS 'SELECT pghisto.find_target(rel, inherited, cols, NULL)';

-- The same, but it adds the target or brings it up to date.
CREATE FUNCTION pghisto.ensure_target(rel regclass, inherited boolean, cols name[], terms text[], term_types regtype[], term_collations text[])
RETURNS bigint LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
    target_id bigint := pghisto.find_target(rel, inherited, cols, terms);
    numbers smallint[] := ARRAY(SELECT attnum FROM pg_attribute WHERE attrelid = rel AND attname = ANY (cols) AND attnum > 0 ORDER BY 1);
    places text[] := ARRAY(SELECT pghisto.neighbors(rel, number) FROM unnest(numbers) number);
    present record := pghisto.describe(rel, numbers);
    items text[] := ARRAY(SELECT CASE WHEN terms IS NULL THEN quote_ident(item) ELSE item END FROM unnest(pghisto.spell(terms, present.attnames)) item);
    spelled text := format(CASE WHEN cardinality(items) > 1 THEN '%s.(%s)' ELSE '%s.%s' END, rel, left(array_to_string(items, ','), 2000));
BEGIN
    IF cardinality(numbers) <> cardinality(cols) THEN
        RAISE undefined_column USING MESSAGE = format('%s does not have the columns %s', rel, cols);
    END IF;
    IF target_id IS NULL THEN
        INSERT INTO pghisto.targets (rel, inherited, label, attnums, attnames, neighbors, origin, types, modifiers, terms, term_types, term_collations)
        VALUES (rel, inherited, spelled, numbers, present.attnames, places, pghisto.origin(rel), present.types, present.modifiers, terms, term_types, term_collations)
        RETURNING id INTO target_id;
    ELSE
        UPDATE pghisto.targets t SET label = spelled, attnums = numbers, attnames = present.attnames, neighbors = places,
            origin = pghisto.origin(t.rel), types = present.types, modifiers = present.modifiers,
            term_types = ensure_target.term_types, term_collations = ensure_target.term_collations
        WHERE id = target_id;
    END IF;
    RETURN target_id;
END $$;

CREATE OR REPLACE FUNCTION pghisto.ensure_target(rel regclass, inherited boolean, cols name[]) RETURNS bigint
LANGUAGE sql AS 'SELECT pghisto.ensure_target(rel, inherited, cols, NULL, NULL, NULL)';

CREATE OR REPLACE VIEW pghisto.history WITH (security_barrier) AS
SELECT t.rel, pghisto.spell(t.terms, (pghisto.describe(t.rel, pghisto.locate(t))).attnames)::name[] AS columns, t.inherited,
    v.version, v.created_at, v.created_by, v.method, v.sample, v.sample_rows, v.exact,
    v.rows, v.null_frac, v.n_distinct, v.buckets, v.sse,
    EXISTS (SELECT FROM pghisto.installs i WHERE i.target = t.id AND i.version = v.version) AS applied,
    NOT EXISTS (SELECT FROM pghisto.versions later WHERE later.target = t.id AND later.version > v.version) AS latest,
    t.id AS target
FROM pghisto.targets t JOIN pghisto.versions v ON v.target = t.id
WHERE pghisto.may_read(t) AND pghisto.is_intact(t);
