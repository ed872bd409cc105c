package integration

import (
	"encoding/xml"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// reportPage returns the page for the targets, made in a session that cannot write.
func reportPage(t *testing.T, db *pgtest.DB, targets ...string) string {
	t.Helper()
	p := command(t, db.DSN, append([]string{"report", "--output", "-"}, targets...)...)
	p.Env = append(p.Environ(), "PGOPTIONS=-c default_transaction_read_only=on")
	r := p.start().wait()
	if r.code != 0 {
		t.Fatalf("exit %d: %s", r.code, r.stderr)
	}
	for _, svg := range regexp.MustCompile(`(?s)<svg.*?</svg>`).FindAllString(r.stdout, -1) {
		if err := xml.Unmarshal([]byte(svg), new(struct{})); err != nil || regexp.MustCompile(`="[^"]*(NaN|Inf)`).MatchString(svg) {
			t.Errorf("a plot is malformed (%v): %.300s", err, svg)
		}
	}
	return r.stdout
}

// reportedMeans returns each section's mean q-error before and after.
func reportedMeans(page string) (means [][2]float64) {
	for _, m := range regexp.MustCompile(`Mean error, before and after</small><b><span class="before">(.*?)×.*?"after">(.*?)×`).FindAllStringSubmatch(page, -1) {
		before, _ := strconv.ParseFloat(m[1], 64)
		after, _ := strconv.ParseFloat(m[2], 64)
		means = append(means, [2]float64{before, after})
	}
	return means
}

// The state that the database is not in comes from a model. Each of the two reports measures what the other models.
func TestReportAgreesWithItselfAcrossAnApply(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`SELECT setseed(0.1); SET default_statistics_target = 10;
		CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT floor(exp(random() * 8))::int AS n, 'c' || floor(exp(random() * 7)) AS s,
			g % 97 AS blind, g % 40 AS a, g % 40 + g % 3 AS b FROM generate_series(1, 20000) g;
		CREATE INDEX ON t (n); ANALYZE t (n, s, a, b);
		CREATE TABLE p (n int, k int) PARTITION BY RANGE (k);
		CREATE TABLE p1 PARTITION OF p FOR VALUES FROM (0) TO (30) WITH (autovacuum_enabled = off);
		CREATE TABLE p2 (k int, n int) WITH (autovacuum_enabled = off); ALTER TABLE p ATTACH PARTITION p2 FOR VALUES FROM (30) TO (9999);
		INSERT INTO p SELECT n + blind, n FROM t; ANALYZE p`)
	targets := []string{"t.n", "t.s", "t.blind", "p.n", "p.k", "t.(a,b)"}
	state := plannerState(db)
	first := reportPage(t, db, targets...)
	if plannerState(db) != state || hasStatsSchema(db) {
		t.Error("the report changed the database")
	}
	pghisto(t, db.DSN, append([]string{"analyze", "--apply"}, targets...)...)
	second := reportPage(t, db, targets...)
	wantPhrases(t, first, "not stored", "would make the planner&#39;s estimates better", "predicted", "pghisto analyze public.t.n --apply")
	wantPhrases(t, second, "makes the planner&#39;s estimates better", "reconstructed", "a (across) and b (up)")
	was, is := reportedMeans(first), reportedMeans(second)
	if len(was) != len(targets) || len(is) != len(targets) {
		t.Fatalf("%d and %d sections for %d targets", len(was), len(is), len(targets))
	}
	for i, target := range targets {
		if was[i][0] < 1.1*is[i][1] || max(was[i][0]/is[i][0], is[i][0]/was[i][0], was[i][1]/is[i][1], is[i][1]/was[i][1]) > 1.03 {
			t.Errorf("%s: the mean errors before and after were first %v, and then %v", target, was[i], is[i])
		}
	}
}

func TestReportDrawsEveryKindOfColumn(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(`CREATE TYPE mood AS ENUM ('sad', 'glad'); CREATE TABLE empty (a int, b text);
		CREATE TABLE t AS SELECT NULL::int AS nothing, 7 AS constant, g % 2 = 0 AS flag, 'glad'::mood AS mood, md5(g::text)::uuid AS id,
			(ARRAY['NaN', 'Infinity', '-Infinity', 1e308, -1e308, g, 1e-300 * g]::float8[])[1 + g % 7] AS wild,
			1e30 + g AS near, (9223372036854775807 - g) * (1 - g % 2 * 2) AS far, g * g * interval '1 hour' AS span, time '00:00' + g * interval '2 min' AS clock,
			CASE WHEN g % 9 = 0 THEN 'infinity' ELSE timestamptz '2025-01-01' + g * interval '1 hour' END AS at,
			date '0002-01-01' - g * 9 AS day, repeat(md5(g::text), 200) AS wide FROM generate_series(1, 400) g;
		CREATE VIEW v AS SELECT day FROM t`)
	page := reportPage(t, db, "t", "empty", "empty.(a,b)", "t.(nothing,flag,mood,at)", "v")
	if got := strings.Count(page, "<section"); got != 18 {
		t.Errorf("%d sections, want 18", got)
	}
	wantPhrases(t, page, "The table is empty", "100% NULL", "too long to keep", "no statistics for a view", "Of 6 pairs of columns")
}

func TestReportKeepsTextAsText(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const table, column = `"</title><script>x()</script>"`, `"""><img src=x onerror=x()>"`
	db.Exec(fmt.Sprintf(`CREATE TABLE %s AS SELECT v AS %s, length(v) AS "<u>" FROM generate_series(1, 300),
		unnest(ARRAY['</text><svg onload=x()>', '<!--', ']]>', '{{.}}', E'\u202e\x1b[2J', '<iframe>']) v`, table, column))
	page := reportPage(t, db, table, table+".("+column+`,"<u>")`)
	wantPhrases(t, page, "&lt;script&gt;x()", "&lt;iframe&gt;", `\u202e\x1b[2J`, "default-src 'none'")
	ours := strings.Fields("a b body caption code div figcaption figure footer h1 h2 head header html i li meta nav p path rect section small span style svg table td text th title tr ul")
	for _, tag := range regexp.MustCompile(`</?(\w+)([^>]*)>`).FindAllStringSubmatch(page, -1) {
		if !slices.Contains(ours, tag[1]) || regexp.MustCompile(` (on\w+|src)=|href="[^#]`).MatchString(tag[2]) {
			t.Errorf("the page has the tag %s", tag[0])
		}
	}
	if strings.ContainsAny(page, "\u202e\x1b") || strings.Contains(page, "<!--") {
		t.Error("the page has a control character or a comment of the user's")
	}
}
