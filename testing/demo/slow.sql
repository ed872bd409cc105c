-- Slow queries on the tables of shop.sql.

-- One "never" among the dates hides the last weeks, so each side looks like one order.
SELECT count(*) FROM orders a JOIN orders b USING (customer_id)
WHERE a.expires_at BETWEEN '2025-11-21' AND '2025-11-23'
  AND b.expires_at BETWEEN '2025-11-23' AND '2025-11-25';

-- A stay ends soon after it starts, but the planner takes the two for independent.
SELECT sum(amount) FROM bookings JOIN orders ON orders.id = order_id
WHERE starts <= '2022-09-01' AND ends > '2022-09-01';

-- These readings arrived after ANALYZE.
SELECT count(*) FROM readings a JOIN readings b ON b.id = a.id + 1
WHERE a.id BETWEEN 250000 AND 252000 AND b.id BETWEEN 250000 AND 252000;

-- Nothing is wrong with the estimates here.
SELECT customer_id, sum(amount) FROM orders GROUP BY customer_id ORDER BY 2 DESC;
