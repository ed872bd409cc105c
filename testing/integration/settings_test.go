package integration

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// ownersSession gives the database to a role without other rights, and returns its session.
// At the default target of 10 that it sets, small tables are as hard on ANALYZE as large ones are at 100.
func ownersSession(t *testing.T, db *pgtest.DB) *pgtest.DB {
	t.Helper()
	role := db.NewRole()
	db.Exec(fmt.Sprintf("ALTER DATABASE %s OWNER TO %s; ALTER DATABASE %[1]s SET default_statistics_target = 10", db.Name, role.Name))
	// With another role's schema, the owner's records must pass its policies.
	pghisto(t, db.DSN, "init")
	owner := sessionOf(db, role)
	owner.DSN = role.DSN
	return owner
}

// settingsTable makes t, with 9,000 rows, all of which ANALYZE reads at target 30. Of the paths, one has most rows and 3,000 have one.
// Of the 27 tags some are ten times as common as others, and each zip lies in one city.
func settingsTable(db *pgtest.DB) {
	db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS ` + settingsRows + `; ANALYZE t`)
	publishCounts(db)
}

const settingsRows = `SELECT CASE WHEN g % 3 = 0 THEN g ELSE 0 END AS path, CASE WHEN g % 30 = 0 THEN 'rare' || g / 30 % 15 ELSE 'common' || g % 47 % 12 END AS tag,
	g % 29 AS zip, 'city' || g % 29 / 2 AS city FROM generate_series(1, 9000) g`

// settingsOf returns every setting on the user's tables that ANALYZE obeys.
func settingsOf(db *pgtest.DB) string {
	return pgtest.Query[string](db, `SELECT concat_ws(E'\n',
		(SELECT string_agg(concat_ws(' ', attrelid::regclass, attname, nullif(attstattarget, -1), options), E'\n' ORDER BY attrelid::regclass::text, attnum)
			FROM pg_attribute JOIN pg_class c ON c.oid = attrelid,
				LATERAL (SELECT string_agg(option, ' ' ORDER BY option) FROM unnest(attoptions) option WHERE option LIKE 'n\_distinct%') o (options)
			WHERE relnamespace = 'public'::regnamespace AND attnum > 0 AND NOT attisdropped AND (attstattarget <> -1 OR options IS NOT NULL)),
		(SELECT string_agg(concat_ws(' ', stxrelid::regclass, CASE WHEN stxname !~ '^pghisto_' THEN stxname END, stxkind, nullif(stxstattarget, -1)), E'\n' ORDER BY stxrelid::regclass::text, stxname)
			FROM pg_statistic_ext))`)
}

func wantSettings(t *testing.T, db *pgtest.DB, want ...string) {
	t.Helper()
	if got := settingsOf(db); got != strings.Join(want, "\n") {
		t.Errorf("the settings are\n%s\nwant\n%s", got, strings.Join(want, "\n"))
	}
}

func applySettings(t *testing.T, db *pgtest.DB, args ...string) result {
	t.Helper()
	return pghisto(t, db.DSN, append([]string{"analyze", "--apply", "--via", "settings"}, args...)...)
}

func TestSettingsNeedOnlyAnOwnerAndOutlastAnalyze(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		owner := ownersSession(t, db)
		settingsTable(owner)
		if db.Version < 19 {
			r := try(t, owner.DSN, "analyze", "t.(zip,city)", "--apply")
			r.wantFailure(t, 1, "--via settings")
			if strings.Contains(r.stderr, "ALTER ROLE") {
				t.Errorf("the error offers more than is needed: %s", r.stderr)
			}
		}
		owner.Exec("ALTER TABLE t ALTER path SET (n_distinct = '5e1'), ALTER tag SET STATISTICS 5; ANALYZE t")
		own := []string{"t path n_distinct=5e1", "t tag 5"}

		r := applySettings(t, owner, "t.path", "t.tag", "t.(zip,city)")
		if strings.Contains(r.stderr, "cron") {
			t.Errorf("settings need no cron:\n%s", r.stderr)
		}
		wantPhrases(t, settingsOf(db), "n_distinct=-0.333", "t tag 30", "t {d,m} 30")
		for range 2 {
			wantWithin(t, owner, 1.1, "SELECT DISTINCT path FROM t", "SELECT FROM t WHERE tag = 'rare7'", "SELECT FROM t WHERE tag = 'common11'",
				"SELECT FROM t WHERE zip = 7 AND city = 'city3'", "SELECT FROM t WHERE zip = 7 AND city = 'city4'", "SELECT FROM t GROUP BY zip, city")
			owner.Exec("ANALYZE t")
		}
		wantStandings(t, owner.DSN, 0, map[string]string{"public.t.path": "applied", "public.t.tag": "applied", "public.t.(zip,city)": "applied"})

		// Applying again starts from the user's settings, and keeps the record of them.
		applied := settingsOf(db)
		pghisto(t, owner.DSN, "apply", "t.path", "t.tag", "--via", "settings")
		wantSettings(t, db, applied)
		pghisto(t, owner.DSN, "revert", "t")
		wantSettings(t, db, own...)
		if groups := plannedRows(owner, "SELECT DISTINCT path FROM t"); groups != 50 {
			t.Errorf("after revert the planner expects %v paths, and not the user's 50", groups)
		}
	})
}

func TestSettingsAreTheLeastThatWillDo(t *testing.T) {
	t.Parallel()
	db := ownersSession(t, pgtest.New(t))
	db.Exec(`CREATE TABLE t AS SELECT g % 5 AS even, g % 3 AS other, g % 300 AS zip, g % 300 / 2 AS city FROM generate_series(1, 18000) g`)
	// The table has never been analyzed, and that is all it lacks.
	wantPhrases(t, applySettings(t, db, "t.even", "t.(even,other)").stdout, "t.even: applied a plain ANALYZE", "t.(even,other): applied a plain ANALYZE")
	wantSettings(t, db)
	wantWithin(t, db, 1.5, "SELECT FROM t WHERE even = 1 AND other = 2")

	// Without room for every combination, a dependency does more than a part of the list.
	applySettings(t, db, "t.(zip,city)", "--max-size", "20")
	wantSettings(t, db, "t {d,f}")
	wantWithin(t, db, 2, "SELECT FROM t WHERE zip = 298 AND city = 149")
	applySettings(t, db, "t.(zip,city)")
	wantSettings(t, db, "t {d,m} 300")
	pghisto(t, db.DSN, "revert", "t")
	wantSettings(t, db)
}

func TestSettingsLeaveTheUsersOwnAsTheyWere(t *testing.T) {
	t.Parallel()
	pgtest.EndVersions(t, func(t *testing.T, db *pgtest.DB) {
		db = ownersSession(t, db)
		settingsTable(db)
		db.Exec("CREATE STATISTICS mine (mcv) ON city, zip FROM t; ALTER STATISTICS mine SET STATISTICS 3; ALTER TABLE t ALTER path SET STATISTICS 0; ANALYZE t")
		wantPhrases(t, applySettings(t, db, "t.path", "t.tag", "t.(zip,city)").stdout, "t.path: left alone: ANALYZE skips path")
		wantSettings(t, db, "t path 0", "t tag 30", "t mine {m} 30", "t {d}")
		wantWithin(t, db, 1.1, "SELECT FROM t WHERE zip = 7 AND city = 'city3'")

		db.Exec("ALTER STATISTICS mine RENAME TO ours; ALTER TABLE t ALTER tag SET STATISTICS 7")
		wantStandings(t, db.DSN, 3, map[string]string{"public.t.path": "stored", "public.t.tag": "overwritten", "public.t.(zip,city)": "applied"})
		wantRefresh(t, db, nil, "skip public.t.tag")
		pghisto(t, db.DSN, "revert", "t")
		wantSettings(t, db, "t path 0", "t tag 7", "t ours {m} 3")
	})
}

func TestSwitchingBetweenStatisticsAndSettings(t *testing.T) {
	t.Parallel()
	pgtest.EndVersions(t, func(t *testing.T, db *pgtest.DB) {
		settingsTable(ownersSession(t, db))
		db.Exec("ALTER TABLE t ALTER tag SET STATISTICS 5")
		pghisto(t, db.DSN, "analyze", "t.tag", "t.(zip,city)", "--apply", "--pin", "--growth", "0")
		pinned := settingsOf(db)
		exact := []string{"SELECT FROM t WHERE tag = 'rare7'", "SELECT FROM t WHERE zip = 7 AND city = 'city3'"}

		// A dry run changes nothing, not even what a rollback would leave, and its script does what a real run does.
		analyses := "SELECT analyze_count FROM pg_stat_user_tables WHERE relname = 't'"
		before, count := wholeState(db), pgtest.Query[int](db, analyses)
		script := pghisto(t, db.DSN, "apply", "t", "--via", "settings", "--dry-run").stdout
		wantUnchanged(t, before, wholeState(db))
		if now := pgtest.Query[int](db, analyses); now > max(count, 1) {
			t.Errorf("the dry run ran ANALYZE %d times", now-count)
		}
		db.Exec(script)
		wantSettings(t, db, "t tag 30", "t {d,m} 30")

		pghisto(t, db.DSN, "apply", "t", "--pin", "--growth", "0")
		wantSettings(t, db, pinned)
		wantStandings(t, db.DSN, 0, map[string]string{"public.t.tag": "pinned", "public.t.(zip,city)": "pinned"})
		wantWithin(t, db, 1.2, exact...)

		pghisto(t, db.DSN, "apply", "t", "--via", "settings")
		wantSettings(t, db, "t tag 30", "t {d,m} 30")
		wantWithin(t, db, 1.2, exact...)
		if !pgtest.Query[bool](db, "SELECT bool_and(stxowner = relowner) FROM pg_statistic_ext JOIN pg_class c ON c.oid = stxrelid") {
			t.Error("the table's owner cannot drop the object that a superuser made")
		}
		pghisto(t, db.DSN, "revert", "t")
		wantSettings(t, db, "t tag 5")
	})
}

func TestSettingsRefuseWhatTheyCannotDo(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	owner, stranger := ownersSession(t, db), db.NewRole()
	settingsTable(owner)
	pghisto(t, db.DSN, "analyze", "t.tag", "t.(zip,city)")
	db.Exec("GRANT SELECT ON t TO " + stranger.Name + "; REVOKE CREATE ON SCHEMA public FROM PUBLIC; ALTER SCHEMA public OWNER TO " + stranger.Name)
	before := wholeState(db)
	try(t, db.DSN, "apply", "t", "--via", "magic").wantFailure(t, 2, "statistics, settings")
	try(t, db.DSN, "apply", "t", "--via", "settings", "--pin").wantFailure(t, 2, "nothing to pin")
	try(t, db.DSN, "apply", "t", "--via", "settings", "--growth", "5%").wantFailure(t, 2, "drop --growth")
	try(t, db.DSN, "analyze", "t", "--via", "settings").wantFailure(t, 2, "--apply")
	try(t, stranger.DSN, "apply", "t.tag", "--via", "settings").wantFailure(t, 1, "only the owner of public.t")
	try(t, owner.DSN, "apply", "t.(zip,city)", "--via", "settings").wantFailure(t, 1, "GRANT CREATE ON SCHEMA")
	wantUnchanged(t, before, wholeState(db))
}

func TestSettingsForExpressionsAndArrays(t *testing.T) {
	t.Parallel()
	pgtest.EachVersion(t, func(t *testing.T, db *pgtest.DB) {
		db = ownersSession(t, db)
		db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT *, ARRAY[zip, 100 + path % 199] AS marks FROM (` + settingsRows + `) r;
			CREATE INDEX shouted ON t (upper(tag)); ALTER INDEX shouted ALTER 1 SET STATISTICS 5; ANALYZE t`)
		applySettings(t, db, "t.(reverse(tag))", "t.(upper(tag))", "t.(zip,(upper(city)))", "t.marks")
		wantSettings(t, db, "shouted upper 30", "t marks 30", "t {e} 30", "t {d,m,e} 30")
		wantWithin(t, db, 1.1, "SELECT FROM t WHERE upper(tag) = 'RARE7'")
		db.Exec("ALTER TABLE t RENAME tag TO label; ANALYZE t")
		wantWithin(t, db, 1.1, "SELECT FROM t WHERE reverse(label) = '7erar'", "SELECT FROM t WHERE upper(label) = 'RARE7'",
			"SELECT FROM t WHERE zip = 7 AND upper(city) = 'CITY3'", "SELECT FROM t WHERE marks @> ARRAY[200]")
		pghisto(t, db.DSN, "status")
		pghisto(t, db.DSN, "revert", "t")
		wantSettings(t, db, "shouted upper 5")
	})
}
