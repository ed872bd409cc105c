package integration

import (
	"strings"
	"testing"

	"github.com/pghisto/pghisto/builders"
	"github.com/pghisto/pghisto/export"
	"github.com/pghisto/pghisto/testing/pgtest"
)

type evaluated struct {
	Method, Settings string
	Mean             float64
	Recommended      bool
	PlanningMillis   float64 `json:"planning_ms"`
}

// evalRows returns the planner's row of eval, and that of the settings.
func evalRows(t *testing.T, dsn, target string) (planner, settings evaluated) {
	t.Helper()
	rows := jsonLines[evaluated](t, pghisto(t, dsn, "eval", target, "--method", "auto", "--queries", "200", "--format", "json").stdout)
	if len(rows) != 3 || rows[2].Method != "settings" || rows[0].PlanningMillis <= 0 || rows[2].PlanningMillis <= 0 {
		t.Fatalf("eval %s: %+v", target, rows)
	}
	return rows[0], rows[2]
}

// With these settings ANALYZE reads every row, so no luck lies between the model and the server.
func TestEvalAndReportForetellSettingsAndChangeNothing(t *testing.T) {
	t.Parallel()
	superuser := pgtest.New(t)
	db, reader := ownersSession(t, superuser), superuser.NewRole()
	db.Exec(`CREATE TABLE t WITH (autovacuum_enabled = off) AS SELECT *, ARRAY[zip, 100 + path % 199] AS marks, ARRAY[n, -n, n + 9000, -n - 9000] AS ids
		FROM (SELECT *, row_number() OVER () AS n FROM (` + settingsRows + `) r) numbered; GRANT SELECT ON t TO ` + reader.Name + `; ANALYZE t`)
	publishCounts(db)
	const lastAnalyze = "SELECT last_analyze::text FROM pg_stat_user_tables WHERE relname = 't'"
	state, analyzed := wholeState(superuser), pgtest.Query[string](db, lastAnalyze)

	targets := []string{"t.tag", "t.(zip,city)", "t.(upper(tag))", "t.marks"}
	foretold := map[string]evaluated{}
	for _, target := range targets {
		if _, foretold[target] = evalRows(t, reader.DSN, target); !foretold[target].Recommended {
			t.Errorf("%s: the settings are not recommended: %+v", target, foretold[target])
		}
	}
	page := pghisto(t, reader.DSN, append([]string{"report", "--output", "-"}, targets...)...).stdout
	wantPhrases(t, page, "Time to plan", "Via settings: statistics target 30 and ANALYZE", "pghisto analyze public.t.tag --apply --via settings", "marks holds ")
	if db.Version < 19 {
		// No target lists so many elements that each occur once.
		if _, settings := evalRows(t, reader.DSN, "t.ids"); settings.Recommended {
			t.Errorf("settings are recommended where statistics do better: %+v", settings)
		}
	}
	wantUnchanged(t, state+analyzed, wholeState(superuser)+pgtest.Query[string](db, lastAnalyze))

	applied := applySettings(t, db, targets...).stdout
	for target, settings := range foretold {
		wantPhrases(t, applied, target+": applied "+settings.Settings)
		if planner, again := evalRows(t, reader.DSN, target); planner.Mean > 1.02*settings.Mean || settings.Mean > 1.02*planner.Mean || again.Recommended {
			t.Errorf("%s: eval foretold %+v, and then found %+v and %+v", target, settings, planner, again)
		}
	}
	page = reportPage(t, db, "t.tag")
	wantPhrases(t, page, "applied via settings", "With its settings")
	if strings.Contains(page, "pghisto apply") {
		t.Error("the report advises statistics that are no better")
	}
	pghisto(t, superuser.DSN, "apply", "t.marks")
	wantPhrases(t, reportPage(t, superuser, "t.marks"), "reconstructed", "Via statistics, as it is")
}

func TestGoProgramsCanApplyViaSettings(t *testing.T) {
	t.Parallel()
	db := ownersSession(t, pgtest.New(t))
	settingsTable(db)
	conn := connectTo(t, db)
	s, target := readColumn(t, conn, "t.tag", builders.Options{})
	if _, err := export.Apply(t.Context(), conn, export.ApplyOptions{Via: "magic"}, s); err == nil {
		t.Error("an unknown way was taken")
	}
	outcomes, err := export.Apply(t.Context(), conn, export.ApplyOptions{Via: export.ViaSettings}, s)
	if err != nil {
		t.Fatal(err)
	}
	wantPhrases(t, strings.Join(outcomes[0].SQL, "\n"), "SET STATISTICS 30\nANALYZE")
	wantSettings(t, db, "t tag 30")
	if _, err := export.Revert(t.Context(), conn, false, target); err != nil {
		t.Fatal(err)
	}
	wantSettings(t, db)
}
