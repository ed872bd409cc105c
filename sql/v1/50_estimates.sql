-- These repeat the arithmetic of the Go package histogram; a test holds the two together.

-- Where a value lies on its type's axis, or NULL if the type has no distances.
CREATE FUNCTION pghisto.place(kind text, value text) RETURNS numeric
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp SET extra_float_digits = 3 AS $$
BEGIN
    RETURN CASE kind
        WHEN 'integer' THEN value::bigint
        WHEN 'bool' THEN value::boolean::int
        WHEN 'real' THEN least(greatest(value::real::float8, -1e150), 1e150)::text::numeric
        WHEN 'double' THEN least(greatest(value::float8, -1e150), 1e150)::text::numeric
        WHEN 'numeric' THEN least(greatest(round(value::numeric, 300), -1e150), 1e150)::float8::text::numeric
        WHEN 'date' THEN value::date - date '2000-01-01'
        WHEN 'time' THEN extract(epoch FROM value::time)
        WHEN 'timestamp' THEN extract(epoch FROM value::timestamp)
        WHEN 'timestamptz' THEN extract(epoch FROM value::timestamptz)
        -- Intervals compare with years of 360 days; epoch gives them 365.25.
        WHEN 'interval' THEN extract(epoch FROM value::interval) - extract(year FROM value::interval) * 5.25 * 86400
    END;
END $$;

-- The sum of u^power * shape(u) over u = i / steps, for i from first to last, by Faulhaber's formula.
CREATE FUNCTION pghisto.shape_sum(shape float8[], power int, steps float8, first float8, last float8) RETURNS float8
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    bernoulli CONSTANT float8[] := ARRAY[1, 1 / 2.0, 1 / 6.0, 0, -1 / 30.0, 0, 1 / 42.0];
    total float8 := 0;
    binomial float8;
    p int;
BEGIN
    FOR term IN 1 .. cardinality(shape) LOOP
        p := term - 1 + power;
        binomial := 1;
        FOR j IN 0 .. p LOOP
            total := total + shape[term] * binomial * bernoulli[j + 1] * steps ^ (1 - j) / (p + 1)
                * ((last / steps) ^ (p + 1 - j) - ((first - 1) / steps) ^ (p + 1 - j));
            binomial := binomial * (p + 1 - j) / (j + 1);
        END LOOP;
    END LOOP;
    RETURN total;
END $$;

-- The share of a bucket's rows between two fractions of its width, and the fraction at which their mean lies.
CREATE FUNCTION pghisto.bucket_part(n_distinct float8, shape float8[], lo float8, hi float8, OUT share float8, OUT at float8)
LANGUAGE plpgsql IMMUTABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    steps float8 := greatest(n_distinct, 2) - 1;
    whole float8 := pghisto.shape_sum(coalesce(shape, '{}'), 0, steps, 0, steps);
    weight float8;
BEGIN
    IF whole <= 0 THEN
        shape := '{1}';
        whole := steps + 1;
    END IF;
    weight := pghisto.shape_sum(shape, 0, steps, lo * steps, hi * steps);
    share := least(greatest(weight / whole, 0), 1);
    at := least(greatest(pghisto.shape_sum(shape, 1, steps, lo * steps, hi * steps) / nullif(weight, 0), lo), hi);
END $$;

-- The latest histogram of a column. That of a parent table covers its children.
CREATE FUNCTION pghisto.latest(rel regclass, col name) RETURNS pghisto.versions
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    target_id bigint := coalesce(pghisto.find_target(rel, true, ARRAY[col]), pghisto.find_target(rel, false, ARRAY[col]));
    result pghisto.versions;
BEGIN
    IF EXISTS (SELECT FROM pghisto.targets t WHERE id = target_id AND pghisto.may_read(t) AND pghisto.is_intact(t)) THEN
        SELECT * INTO result FROM pghisto.versions WHERE target = target_id ORDER BY version DESC LIMIT 1;
    END IF;
    IF result.version IS NULL THEN
        RAISE no_data_found USING MESSAGE = format('no histogram of %s.%I is stored, or this role may not read the column', rel, col),
            HINT = format('Run: pghisto analyze %s.%I', rel, col);
    END IF;
    RETURN result;
END $$;

-- A column's type under any domains, with its collation, to follow a cast.
CREATE FUNCTION pghisto.ordering(rel regclass, col name) RETURNS text
LANGUAGE sql STABLE SET search_path = pg_catalog, pg_temp AS $$
    WITH RECURSIVE bases (base, coll) AS (
        SELECT atttypid, attcollation FROM pg_attribute WHERE attrelid = rel AND attname = col
        UNION ALL SELECT typbasetype, coll FROM bases JOIN pg_type ON oid = base AND typtype = 'd')
    SELECT concat(format_type(base, -1), ' COLLATE ' || nullif(coll, 0)::regcollation)
    FROM bases JOIN pg_type ON oid = base AND typtype <> 'd'
$$;

-- The rows from lo to hi and, if summing, the sum of their values.
CREATE FUNCTION pghisto.estimate_range(rel regclass, col name, lo text, hi text, summing boolean, OUT rows float8, OUT total float8)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    h pghisto.versions := pghisto.latest(rel, col);
    ordering text := pghisto.ordering(rel, col);
    number text := CASE WHEN h.kind = 'real' THEN 'real::float8' ELSE 'float8' END;
    span int;
    met boolean := false;
    b record;
    part record;
    origin numeric;
    width numeric;
BEGIN
    IF summing AND h.kind NOT IN ('integer', 'real', 'double', 'numeric') THEN
        RAISE datatype_mismatch USING MESSAGE = format('sum and avg need a column of numbers, not of %s values: use count', h.kind);
    END IF;
    rows := CASE WHEN lo IS NULL AND hi IS NULL THEN h.wide_rows ELSE 0 END;
    total := 0;
    EXECUTE format('SELECT CASE WHEN $1::%1$s = $2::%1$s THEN 0 WHEN $1::%1$s > $2::%1$s THEN -1 ELSE 1 END', ordering) INTO span USING lo, hi;
    IF span < 0 THEN
        RETURN;
    END IF;
    -- An end of the range is at fraction 0 or 1 of a bucket, or NULL if it cuts through it.
    FOR b IN EXECUTE format($query$
        SELECT heavy, rows, n_distinct, shape::float8[], lo, hi, lo::%1$s = hi::%1$s AS single,
            CASE WHEN $3 THEN lo::%2$s END AS lo_number, CASE WHEN $3 THEN hi::%2$s END AS hi_number,
            CASE WHEN $1 IS NULL OR $1::%1$s <= lo::%1$s THEN 0 WHEN $1::%1$s = hi::%1$s THEN 1 END::float8 AS first,
            CASE WHEN $2 IS NULL OR $2::%1$s >= hi::%1$s THEN 1 WHEN $2::%1$s = lo::%1$s THEN 0 END::float8 AS last
        FROM (SELECT true, v, v, n, 1, NULL FROM unnest($4, $5) u (v, n) UNION ALL SELECT false, * FROM unnest($6, $7, $8, $9, $10))
            b (heavy, lo, hi, rows, n_distinct, shape)
        WHERE ($1 IS NULL OR hi::%1$s >= $1::%1$s) AND ($2 IS NULL OR lo::%1$s <= $2::%1$s) ORDER BY heavy DESC
        $query$, ordering, number)
        USING lo, hi, summing, h.heavy_values, h.heavy_rows, h.bucket_lo, h.bucket_hi, h.bucket_rows, h.bucket_distinct, h.bucket_shapes
    LOOP
        met := true;
        IF b.n_distinct = 2 AND span > 0 THEN
            b.first := coalesce(b.first, 1);
            b.last := coalesce(b.last, 0);
        ELSIF b.first IS NULL OR b.last IS NULL THEN
            origin := pghisto.place(h.kind, b.lo);
            width := nullif(pghisto.place(h.kind, b.hi) - origin, 0);
            IF origin IS NULL AND b.first IS NULL AND b.last IS NULL AND span > 0 THEN
                b.first := 1 / 3.0;
                b.last := 2 / 3.0;
            END IF;
            b.first := coalesce(b.first, (pghisto.place(h.kind, lo) - origin) / width, 0.5);
            b.last := coalesce(b.last, (pghisto.place(h.kind, hi) - origin) / width, 0.5);
        END IF;
        IF b.single THEN
            SELECT CASE span WHEN 0 THEN 1 / greatest(b.n_distinct, 1) ELSE 1 END AS share, 0::float8 AS at INTO part;
        ELSE
            part := pghisto.bucket_part(b.n_distinct, b.shape, b.first, b.last);
        END IF;
        rows := rows + b.rows * part.share;
        IF summing AND b.rows * part.share > 0 THEN
            total := total + b.rows * part.share * CASE WHEN b.single THEN b.lo_number ELSE b.lo_number * (1 - part.at) + b.hi_number * part.at END;
        END IF;
        EXIT WHEN span = 0;
    END LOOP;
    IF span = 0 AND NOT met AND h.unseen_rows > 0 THEN
        rows := h.unseen_rows;
        total := CASE WHEN summing THEN rows * lo::float8 END;
    END IF;
END $$;

-- The same for a list of values, each counted once.
CREATE FUNCTION pghisto.estimate_list(rel regclass, col name, vals text[], summing boolean, OUT rows float8, OUT total float8)
LANGUAGE plpgsql STABLE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    PERFORM pghisto.latest(rel, col);
    EXECUTE format('SELECT coalesce(sum(e.rows), 0), coalesce(sum(e.total), 0)
        FROM (SELECT DISTINCT ON (v::%s) v FROM unnest($3) v WHERE v IS NOT NULL) once, pghisto.estimate_range($1, $2, v, v, $4) e',
        pghisto.ordering(rel, col)) INTO rows, total USING rel, col, vals, summing;
END $$;

CREATE FUNCTION pghisto.estimate_count(rel regclass, col name, lo text, hi text) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT rows FROM pghisto.estimate_range(rel, col, lo, hi, false)';
CREATE FUNCTION pghisto.estimate_sum(rel regclass, col name, lo text, hi text) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT total FROM pghisto.estimate_range(rel, col, lo, hi, true)';
CREATE FUNCTION pghisto.estimate_avg(rel regclass, col name, lo text, hi text) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT total / nullif(rows, 0) FROM pghisto.estimate_range(rel, col, lo, hi, true)';

CREATE FUNCTION pghisto.estimate_count_in(rel regclass, col name, vals text[]) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT rows FROM pghisto.estimate_list(rel, col, vals, false)';
CREATE FUNCTION pghisto.estimate_sum_in(rel regclass, col name, vals text[]) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT total FROM pghisto.estimate_list(rel, col, vals, true)';
CREATE FUNCTION pghisto.estimate_avg_in(rel regclass, col name, vals text[]) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT total / nullif(rows, 0) FROM pghisto.estimate_list(rel, col, vals, true)';

CREATE FUNCTION pghisto.estimate_nulls(rel regclass, col name) RETURNS float8
LANGUAGE sql STABLE AS 'SELECT null_rows FROM pghisto.latest(rel, col)';
