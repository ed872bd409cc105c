package main

import (
	"fmt"
	"time"
)

func init() {
	suites["replay-shapes"] = benchReplay(nil, queueShape, updatesShape, rollingShape, keysShape)
}

const (
	// A generated table starts with shapeRows, and each step brings stepRows.
	shapeRows, stepRows = 100_000, 4000
	historyRows         = shapeRows + replaySteps*stepRows
	// The half keeps rounding from costing a row.
	shapeFirstShare = (shapeRows + 0.5) / historyRows
	// rowsPerDay arrive, at uneven times.
	rowsPerDay = 10_000
)

var firstDay = time.Date(2024, time.January, 1, 0, 0, 0, 0, time.UTC)

// generated returns a history with the given output columns. They can use place, the time moment at which the row arrives, and chance, which is random.
func generated(columns string) string {
	return fmt.Sprintf(`SELECT place, %s FROM (
		SELECT place, timestamp '%s' + (place - 1 + 0.99 * random()) / %d * interval '24 hours' AS moment, random() AS chance
		FROM generate_series(1, %d::bigint) place) arrivals`, columns, firstDay.Format(time.DateOnly), rowsPerDay, historyRows)
}

// queueShape loses its oldest rows as new ones come, and these reuse the space.
var queueShape = changingTable{
	name: "queue",
	history: generated(fmt.Sprintf(`place + %d AS gone, place AS id, moment AS queued_at,
		CASE WHEN chance < 0.9 THEN 'done' WHEN chance < 0.98 THEN 'retried' ELSE 'failed' END AS status`, shapeRows)),
	columns:    []string{"id", "queued_at", "status"},
	indexed:    []string{"id"},
	firstShare: shapeFirstShare,
	change: func(s step) []string {
		return []string{s.insert(), fmt.Sprintf("DELETE FROM %s WHERE id <= %d", s.table, s.through-shapeRows), "VACUUM " + s.table}
	},
}

// updatesShape keeps its rows. Each step moves some of them on, anywhere in the table.
var updatesShape = changingTable{
	name: "updates",
	history: fmt.Sprintf(`SELECT place, lead(place) OVER versions AS gone, id, updated_at,
			(ARRAY['new', 'paid', 'packed', 'sent', 'closed'])[least(row_number() OVER versions, 5)] AS status
		FROM (%s) changes WINDOW versions AS (PARTITION BY id ORDER BY place)`,
		// No two changes of one step fall on the same row, since each has its own stretch of ids.
		generated(fmt.Sprintf(`CASE WHEN place <= %[1]d THEN place ELSE (place - 1) %% %[2]d * %[3]d + 1 + floor(chance * %[3]d)::int END AS id,
			CASE WHEN place <= %[1]d THEN moment ELSE max(moment) OVER (PARTITION BY (place - 1) / %[2]d) END AS updated_at`, shapeRows, stepRows, shapeRows/stepRows))),
	columns:    []string{"id", "updated_at", "status"},
	indexed:    []string{"id"},
	firstShare: shapeFirstShare,
	change: func(s step) []string {
		if s.after == 0 {
			return []string{s.insert()}
		}
		return []string{fmt.Sprintf("UPDATE %s t SET updated_at = n.updated_at, status = n.status FROM (%s) n WHERE t.id = n.id", s.table, s.arrivals())}
	},
}

// rollingShape has a partition for each day, and drops the oldest as it creates one.
var rollingShape = changingTable{
	name: "rolling",
	history: generated(fmt.Sprintf(`(place - 1) / %[1]d * %[1]d + %[2]d + 1 AS gone, place AS id, moment AS logged_at,
		floor(200 * chance ^ 3)::int AS device`, rowsPerDay, shapeRows)),
	columns:     []string{"id", "logged_at", "device"},
	indexed:     []string{"logged_at"},
	partitionBy: "RANGE (logged_at)",
	firstShare:  shapeFirstShare,
	change:      rollPartitions,
}

func rollPartitions(s step) []string {
	const keptDays = shapeRows / rowsPerDay
	date := func(day int) string { return firstDay.AddDate(0, 0, day).Format(time.DateOnly) }
	var statements []string
	for day := (s.after + rowsPerDay - 1) / rowsPerDay; day*rowsPerDay < s.through; day++ {
		statements = append(statements, fmt.Sprintf("CREATE TABLE %[1]s_%[2]d PARTITION OF %[1]s FOR VALUES FROM ('%[3]s') TO ('%[4]s') WITH (autovacuum_enabled = off)",
			s.table, day, date(day), date(day+1)))
		if day >= keptDays {
			statements = append(statements, fmt.Sprintf("DROP TABLE %s_%d", s.table, day-keptDays))
		}
	}
	return append(statements, s.insert())
}

// keysShape grows by keys that ascend but have no distances, and by a new tenant every 500 rows.
var keysShape = changingTable{
	name: "keys",
	history: generated(fmt.Sprintf(`NULL::bigint AS gone, %[1]s AS code, %[1]s AS indexed_code, %[2]s AS uuid, %[2]s AS indexed_uuid,
		left(md5(floor(chance * (20 + place / 500))::text), 8) AS tenant`,
		"'ORD-' || lpad(place::text, 9, '0')",
		"(lpad(to_hex((1000 * extract(epoch FROM moment))::bigint), 12, '0') || '7' || left(md5(place::text), 19))::uuid")),
	columns:    []string{"code", "indexed_code", "uuid", "indexed_uuid", "tenant"},
	indexed:    []string{"indexed_code", "indexed_uuid"},
	firstShare: shapeFirstShare,
}
