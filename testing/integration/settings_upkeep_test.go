package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

func TestSettingsNeedNoRefreshAndStaySettings(t *testing.T) {
	t.Parallel()
	db := ownersSession(t, pgtest.New(t))
	settingsTable(db)
	db.Exec("ALTER TABLE t DROP path, DROP zip, DROP city, ADD constant int DEFAULT 1; ANALYZE t")
	applySettings(t, db, "t")
	applied := settingsOf(db)
	fine := map[string]string{"public.t.tag": "applied", "public.t.constant": "stored"}

	db.Exec("INSERT INTO t SELECT * FROM t; ANALYZE t")
	publishCounts(db)
	wantStandings(t, db.DSN, 0, fine)
	wantRefresh(t, db, nil)
	wantSettings(t, db, applied)

	// At many times the size they are worked out again, if refresh happens to run.
	db.Exec("INSERT INTO t SELECT t.* FROM t, generate_series(1, 2)")
	wantStandings(t, db.DSN, 0, fine)
	wantRefresh(t, db, nil, "rebuild public.t.tag")
	wantPhrases(t, pghisto(t, db.DSN, "status", "t.tag", "--format", "json").stdout, `"applied_version":2`, `"via":"settings"`)

	db.Exec("ALTER TABLE t RENAME tag TO label; ALTER TABLE t ALTER label TYPE varchar; ALTER TABLE t RENAME TO u")
	wantRefresh(t, db, []string{"--prune", "u.label"}, "prune public.u.label")
	wantSettings(t, db)
}

func TestSettingsOnPartitions(t *testing.T) {
	t.Parallel()
	pgtest.EndVersions(t, func(t *testing.T, superuser *pgtest.DB) {
		db := ownersSession(t, superuser)
		db.Exec(`CREATE TABLE t (part int, path int, tag text, zip int, city text) PARTITION BY LIST (part);
			CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1) WITH (autovacuum_enabled = off);
			INSERT INTO t SELECT 1, * FROM (` + settingsRows + `) r;
			ALTER TABLE t ALTER tag SET (n_distinct_inherited = 7); ANALYZE t`)
		own := settingsOf(db)
		applySettings(t, db, "t.path", "t.tag", "t.(zip,city)")
		wantPhrases(t, settingsOf(db), "t path n_distinct_inherited=-0.333", "t tag n_distinct_inherited=27", "t1 tag 30", "t1 {d,m} 30")

		db.Exec(`CREATE TABLE t2 PARTITION OF t FOR VALUES IN (2) WITH (autovacuum_enabled = off); INSERT INTO t SELECT 2, * FROM (` + settingsRows + `) r`)
		pghisto(t, db.DSN, "status")
		pghisto(t, db.DSN, "refresh")
		wantPhrases(t, settingsOf(db), "t2 tag 30", "t2 {d,m} 30")
		db.Exec("ANALYZE t")
		wantWithin(t, db, 1.1, "SELECT FROM t WHERE tag = 'rare7'", "SELECT FROM t WHERE zip = 7 AND city = 'city3'")

		// Taking the parent's settings back must not overwrite the statistics that its partitions have just got.
		publishCounts(db)
		pghisto(t, superuser.DSN, "analyze", "t.path", "--apply", "--growth", "0")
		if states := pghisto(t, superuser.DSN, "status", "t.path", "--format", "json").stdout; strings.Count(states, `"via":"statistics"`) != 3 {
			t.Errorf("after the switch the states are\n%s", states)
		}
		pghisto(t, superuser.DSN, "revert", "t")
		wantSettings(t, db, own)
	})
}

func TestSettingsSurviveADump(t *testing.T) {
	t.Parallel()
	db := pgtest.NewDumpable(t)
	db.Exec("ALTER DATABASE " + db.Name + " SET default_statistics_target = 10")
	settingsTable(db)
	// The restore renumbers the columns.
	db.Exec("ALTER TABLE t DROP path, ALTER tag SET STATISTICS 5; ANALYZE t")
	applySettings(t, db, "t.tag", "t.(zip,city)", "--force")
	restored := db.DumpAndRestore()
	wantSettings(t, restored, "t tag 30", "t {d,m} 30")
	wantStandings(t, restored.DSN, 0, map[string]string{"public.t.tag": "applied", "public.t.(zip,city)": "applied"})
	pghisto(t, restored.DSN, "uninstall")
	wantSettings(t, restored, "t tag 5")
}

func TestSettingsTravelAsSettings(t *testing.T) {
	t.Parallel()
	source := pgtest.New(t)
	superuser := source.Server.NewDB(t, pgtest.DatabaseOptions{})
	source, target := ownersSession(t, source), ownersSession(t, superuser)
	settingsTable(source)
	settingsTable(target)
	target.Exec("ALTER TABLE t ALTER tag SET STATISTICS 5")
	applySettings(t, source, "t.tag", "t.(zip,city)")

	file := exportTo(t, source)
	pghisto(t, target.DSN, "import", file, "--apply")
	wantSettings(t, target, settingsOf(source))
	pghisto(t, target.DSN, "revert", "t")
	wantSettings(t, target, "t tag 5")

	script := pghisto(t, source.DSN, "export", "--format", "sql").stdout
	for range 2 {
		if err := runExportedScript(t, target, script); err != nil {
			t.Fatal(err)
		}
		wantSettings(t, target, settingsOf(source))
	}
	pghisto(t, superuser.DSN, "import", file, "--apply", "--via", "statistics")
	if err := runExportedScript(t, superuser, script); err == nil || !strings.Contains(err.Error(), "has pghisto's statistics here") {
		t.Errorf("over statistics the script ended with %v", err)
	}
	pghisto(t, superuser.DSN, "revert", "t")
	wantSettings(t, target, "t tag 5")
}
