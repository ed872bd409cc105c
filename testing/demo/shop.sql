-- The tables of the demo and the manual. They have what ANALYZE handles badly: a rare
-- status, a long tail of amounts, one "never" among the dates, the two ends of a stay,
-- and keys that arrived after it ran.
SELECT setseed(0.42);
CREATE TABLE orders WITH (autovacuum_enabled = off) AS
SELECT id,
    1 + (random() * 3999)::int AS customer_id,
    CASE WHEN id % 12500 = 0 THEN 'disputed' WHEN id % 9 = 0 THEN 'cancelled' ELSE 'shipped' END AS status,
    CASE WHEN id % 2000 = 1 THEN 999 ELSE exp(4 + 1.2 * sqrt(-2 * ln(1 - random())) * cos(2 * pi() * random()))::int END AS amount,
    timestamp '2023-01-01' + id * interval '1 min' AS created_at,
    CASE WHEN id = 1 THEN '9999-12-31' ELSE timestamp '2024-01-01' + id * interval '1 min' END AS expires_at
FROM generate_series(1, 1000000) id;
ALTER TABLE orders ADD PRIMARY KEY (id);
CREATE INDEX ON orders (expires_at);
CREATE TABLE bookings AS
SELECT starts, starts + 1 + (random() ^ 2 * 14)::int AS ends, order_id
FROM (SELECT date '2020-01-01' + (random() * 2000)::int AS starts, 10 * i AS order_id FROM generate_series(1, 100000) i) days;
CREATE TABLE readings WITH (autovacuum_enabled = off) AS SELECT generate_series(1, 200000) AS id;
ANALYZE orders, bookings, readings;
INSERT INTO readings SELECT generate_series(200001, 260000);
