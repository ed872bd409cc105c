-- Three things that ANALYZE handles badly: a rare status, a long tail of
-- amounts with a popular price in it, and one "never" among the dates.
SELECT setseed(0.42);
CREATE TABLE orders WITH (autovacuum_enabled = off) AS
SELECT id,
    1 + (random() * 3999)::int AS customer_id,
    CASE WHEN id % 12500 = 0 THEN 'disputed' WHEN id % 9 = 0 THEN 'cancelled' ELSE 'shipped' END AS status,
    CASE WHEN id % 2000 = 1 THEN 999 ELSE exp(4 + 1.2 * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))::int END AS amount,
    CASE WHEN id = 1 THEN '9999-12-31' ELSE timestamp '2024-01-01' + id * interval '1 min' END AS expires_at
FROM generate_series(1, 1000000) id;
CREATE INDEX ON orders (expires_at);
ANALYZE orders;
SET max_parallel_workers_per_gather = 0;
