package feedback_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pghisto/pghisto/feedback"
)

// The live tests in testing/integration cover what a server prints on demand.
// These are the plans that depend on timing or on settings.
func TestVerdicts(t *testing.T) {
	gather := func(loops, scan string) string {
		return `Gather (actual rows=3 loops=` + loops + `)
  Workers Planned: 2
  ->  Partial Aggregate (actual rows=1 loops=3)
        ->  Parallel Seq Scan on t (actual ` + scan + `)
              Filter: (a < 5)`
	}
	logged := func(parameters, rest string) string {
		return "LOG:  duration: 1 ms  plan:\nQuery Text: q\nQuery Parameters: " + parameters +
			"\nSeq Scan on t (actual rows=4 loops=1)\n  Filter: " + rest
	}
	for name, c := range map[string]struct{ plan, want string }{
		"whole averages":   {gather("1", "rows=333 loops=3"), "t: a < 5 → 999"},
		"small averages":   {gather("1", "rows=3 loops=3"), "t: a < 5 → 9 rounded average of parallel workers"},
		"decimal averages": {gather("1", "rows=3.33 loops=3"), "t: a < 5 → 10"},
		"repeated gather":  {gather("2", "rows=333 loops=6"), "t: a < 5 → 1998 average of several loops"},
		"a worker's log": {"Parallel Seq Scan on t (actual rows=9 loops=1)\n  Filter: (a < 5)",
			"t: a < 5 → 9 may have stopped early: this is one parallel worker's part"},
		"uneven loops": {"Seq Scan on t (actual rows=1.50 loops=2)\n  Filter: (a < 5)", "t: a < 5 → 2 average of several loops"},
		"fragment": {"  ->  Seq Scan on t (actual rows=9 loops=1)\n        Filter: (a < 5)",
			"t: a < 5 → 9 may have stopped early: under the part of the plan that is missing"},
		"custom parent": {"Custom Scan (Top) (actual rows=1 loops=1)\n  ->  Seq Scan on t (actual rows=9 loops=1)\n        Filter: (a < 5)",
			"t: a < 5 → 9 may have stopped early: under a node of another kind"},
		"outer flag": {"Seq Scan on t (actual rows=9 loops=1)\n  Filter: o.flag", "t: o.flag → 9 depends on another table: o.flag"},
		"file_fdw":   {"Foreign Scan on t (actual rows=9 loops=1)\n  Filter: (a < 5)\n  Foreign File: /data/t.csv", "t: a < 5 → 9"},
		"position": {"Tid Scan on t (actual rows=1 loops=1)\n  TID Cond: (ctid = '(0,1)'::tid)",
			"t: ctid = '(0,1)'::tid → 1 clause cannot be modelled: it selects rows by their position"},
		"pasted newline": {" Seq Scan on t (actual rows=9 loops=1)\n   Filter: (a = 'x\n y')",
			"t: (a = 'x\n y') → 9 the text may be garbled: a pasted value spans lines"},
		"null parameter":      {logged("$1 = NULL, $2 = '$1 = ''x'''", "(a = ANY (ARRAY[$1, $2]))"), "t: a = '$1 = ''x''' → 4"},
		"shortened parameter": {logged("$1 = 'abc...'", "(a = $1)"), "t: a = $1 → 4 unknown parameter: $1"},
		"initplan's number": {logged("$1 = '3'", "(a = $1)\n  InitPlan 2 (returns $1)\n    ->  Result (actual rows=1 loops=1)"),
			"t: a = $1 → 4 unknown parameter: $1"},
	} {
		t.Run(name, func(t *testing.T) { read(t, c.plan+"\n").want(t, c.want) })
	}
}

func TestGenericPlans(t *testing.T) {
	const initPlan = "\n  InitPlan 1 (returns $1)\n    ->  Result (actual rows=1 loops=1)"
	for filter, want := range map[string]bool{
		"(a = $1)": true, "(f(a, $2) > 3)": true, "(a = 1)": false, "(a$1 = '$1')": false,
		"(a = $1)" + initPlan: false, "((a = $1) AND (b = $2))" + initPlan: true,
	} {
		r := read(t, "Seq Scan on t (actual rows=4 loops=1)\n  Filter: "+filter+"\n").records[0]
		if r.Generic != want {
			t.Errorf("%s: generic is %t", filter, r.Generic)
		}
	}
}

func TestEveryPlanIsShown(t *testing.T) {
	const cursor = "LOG:  duration: 2.5 ms  plan:\n\tQuery Text: DECLARE c CURSOR FOR SELECT\n\tResult (actual rows=1 loops=1)\n"
	var shown []string
	scanner := feedback.NewScanner(strings.NewReader(sampleMessages(t)[0].stderr()+cursor), "-")
	scanner.OnPlan = func(p feedback.LoggedPlan) {
		shown = append(shown, fmt.Sprintf("%s %d %q %v %t", p.Plan.Root.Type, p.Line, p.Database, p.Millis, p.Stopped))
	}
	drain(t, scanner)
	if got := strings.Join(shown, "; "); got != `Index Scan 1 "shop" 0.131 false; Result 7 "" 2.5 true` {
		t.Error(got)
	}
}

func TestParallelFigures(t *testing.T) {
	r := read(t, `Finalize Aggregate  (cost=1.00..2.00 rows=1 width=8) (actual rows=1 loops=1)
  ->  Gather  (cost=1.00..2.00 rows=2 width=8) (actual rows=3 loops=1)
        Workers Planned: 2
        ->  Partial Aggregate  (cost=1.00..2.00 rows=1 width=8) (actual rows=1 loops=3)
              ->  Parallel Seq Scan on t  (cost=0.00..1.00 rows=500 width=0) (actual rows=400 loops=3)
                    Filter: (a < 5)
                    Rows Removed by Filter: 600
                    Worker 0:  actual time=0.1..0.2 rows=9 loops=1
`).records[0]
	if r.Rows != 1200 || r.Slack != 1 || r.PlannedRows != 1200 || r.TableRows != 3000 {
		t.Errorf("got %+v", r)
	}
}

func TestConstantsInOnePlanAreLimited(t *testing.T) {
	scan := "  ->  Seq Scan on t (actual rows=1 loops=1)\n        Filter: (a = ANY ('{" + strings.Repeat("1,", 260_000) + "1}'))\n"
	got := read(t, "Append (actual rows=3 loops=1)\n"+strings.Repeat(scan, 3))
	if got.summary.Usable != 2 || got.records[2].Detail != "the plan has too many constants" {
		t.Errorf("got %+v", got.summary)
	}
}

func FuzzScanner(f *testing.F) {
	messages := sampleMessages(f)
	for i, name := range []string{"stderr", "csvlog", "jsonlog", "rsyslog", "kubernetes", "docker", "unsplit", "rds download"} {
		f.Add(logFormats[name](messages[i%4]))
		f.Add(logFormats[name](messages[4*(i%4)]))
	}
	for format, plan := range explained(f) {
		f.Add(clients["pgadmin"](format, plan))
		f.Add(clients["bare"](format, plan))
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, r := range read(t, text).records {
			_, hasParam := r.Predicate.FirstParam()
			if r.Usable() && (len(r.Predicate) == 0 || hasParam || !(r.Rows >= 0) || r.Table == "" || strings.Contains(r.Predicate.SQL(), "\x00")) {
				t.Errorf("usable: %+v", r)
			}
			if r.Line < 1 || r.ID == (feedback.ID{}) {
				t.Errorf("no place: %+v", r)
			}
		}
	})
}
