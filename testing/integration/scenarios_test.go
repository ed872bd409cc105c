package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/testing/pgtest"
)

// scenarioGlob finds reported misestimates, where they are kept beside the repository.
const scenarioGlob = "../../../shared/scenarios/*.sql"

// directives returns what follows each "-- name:" in a scenario.
func directives(script, name string) (values []string) {
	for _, match := range regexp.MustCompile(`(?m)^-- `+name+`: (.*)$`).FindAllStringSubmatch(script, -1) {
		values = append(values, match[1])
	}
	return values
}

// runScript runs statements that each end a line, with ";" or with psql's \gexec.
func runScript(db *pgtest.DB, script string) {
	script = regexp.MustCompile(`(?m)^--.*$`).ReplaceAllString(script, "")
	for _, match := range regexp.MustCompile(`(?s)(.*?)(;|\\gexec)\n`).FindAllStringSubmatch(script, -1) {
		if match[2] == ";" {
			db.Exec(match[1])
		} else {
			db.Exec(pgtest.Query[string](db, match[1]))
		}
	}
}

func TestSingleColumnScenarios(t *testing.T) {
	t.Parallel()
	paths, _ := filepath.Glob(scenarioGlob)
	if len(paths) == 0 {
		t.Skip("no scenarios beside the repository; misestimates_test.go covers the same kinds")
	}
	version := pgtest.Versions(t)[0] // One will do, as they are slow to load.
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		targets := directives(string(text), "analyze")
		if len(targets) == 0 || strings.Contains(targets[0], "(") {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			db := pgtest.Shared(t, version).NewDB(t, pgtest.DatabaseOptions{})
			runScript(db, string(text))
			t.Log(pghisto(t, db.DSN, "analyze", targets[0], "--apply", "--pin").stdout)
			for _, probe := range directives(string(text), "probe") {
				t.Logf("PostgreSQL %d: %s: %.0f rows planned, off by %.2f×", db.Version, probe, plannedRows(db, probe), qError(db, probe))
				wantWithin(t, db, 2, probe)
			}
		})
	}
}
