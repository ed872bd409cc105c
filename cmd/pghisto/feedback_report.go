package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/pghisto/pghisto/feedback"
	"github.com/pghisto/pghisto/internal/render"
	"github.com/pghisto/pghisto/internal/session"
	"github.com/pghisto/pghisto/internal/training"
	"github.com/pghisto/pghisto/pgsource"
)

func (a *app) feedbackReportCommand() *cli.Command {
	const screenful = 10
	return &cli.Command{
		Name: "report", Usage: "rank the worst-estimated tables, columns and groups of columns", ArgsUsage: "FILE…",
		Description: `It prints the command that would mend each, and changes nothing. Without a server
it goes by the plans alone.

Examples:
  pghisto feedback report postgresql.log
  pghisto feedback report postgresql.log --offline --top 3
  pghisto feedback report --stored --format json`,
		Flags: connectionFlags(append(evidenceFlags(),
			&cli.IntFlag{Name: "top", Value: screenful, Usage: "list the worst `N` of each kind in text", Action: positive[int]("top")},
			&cli.BoolFlag{Name: "offline", Usage: "do not check the records against a database", DisableDefaultText: true})...),
		Action: func(c *cli.Context) error {
			report := training.NewReport()
			if err := a.fillReport(c, report); err != nil {
				return err
			}
			subjects, tables := report.Ranked()
			if wantsJSON(c) {
				return a.printFindingObjects(slices.Concat(subjects, tables))
			}
			a.printFindings(subjects, tables, c.Int("top"))
			return nil
		},
	}
}

func (a *app) fillReport(c *cli.Context, report *training.Report) error {
	needsServer := namesServer(c) || slices.ContainsFunc([]string{"stored", "target", "schema"}, c.IsSet)
	if c.Bool("offline") && (c.IsSet("stored") || c.IsSet("target") || c.IsSet("schema")) {
		return usagef("--stored, --target and --schema need the database: drop them, or --offline")
	}
	if !c.Bool("offline") {
		err := a.withSession(c, func(s *session.Session) error { return a.fillFromServer(c, s, report) })
		if needsServer || !errors.As(err, new(*pgsource.ConnectError)) {
			return err
		}
		a.note("no server could be reached, so the records are not checked against its catalog; --dsn names one")
	}
	summary, err := a.readRecords(c, func(r *feedback.Record) error {
		report.AddUnchecked(r)
		return nil
	})
	if err != nil {
		return err
	}
	if a.printReadSummary(summary); summary.Usable == 0 {
		return errors.New("no record is usable, for the reasons above")
	}
	return nil
}

func (a *app) fillFromServer(c *cli.Context, s *session.Session, report *training.Report) error {
	all, _, err := a.gatherEvidence(c, s)
	if errors.Is(err, errNoneUsable) {
		return fmt.Errorf("%w; if the log is of another database, name that with --dsn, or use --offline", err)
	}
	if err != nil {
		return err
	}
	for _, e := range all {
		if err := s.Conn.Inspect(c.Context, func(tx *pgsource.Tx) error { return report.Add(c.Context, tx, e) }); err != nil {
			return err
		}
	}
	return nil
}

// remedy returns the command that mends a column or a group, or "" if it needs none.
func remedy(f *training.Finding) string {
	if f.Score == 0 || len(f.Columns) == 0 {
		return ""
	}
	words := []string{"pghisto", "analyze"}
	for _, target := range append(slices.Clone(f.Suspects), f.Target) {
		words = append(words, render.ShellWord(target))
	}
	return strings.Join(append(words, "--apply"), " ")
}

func (a *app) printFindingObjects(findings []*training.Finding) error {
	type findingJSON struct {
		Kind string `json:"kind"`
		*training.Finding
		Command string `json:"command,omitempty"`
	}
	for _, f := range findings {
		kind := []string{"table", "column", "group"}[min(len(f.Columns), 2)]
		if err := render.JSON(a.stdout, findingJSON{kind, f, remedy(f)}); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) printFindings(subjects, tables []*training.Finding, top int) {
	if len(subjects) == 0 {
		a.note("the plans have no estimates to compare with: log them with their costs")
		return
	}
	isGroup := func(f *training.Finding) bool { return len(f.Columns) > 1 }
	groups := slices.DeleteFunc(slices.Clone(subjects), func(f *training.Finding) bool { return !isGroup(f) })
	columns := slices.DeleteFunc(slices.Clone(subjects), isGroup)
	a.printRanking("table", tables, top)
	a.printRanking("column", columns, top)
	a.printRanking("group of columns", groups, top)
	if subjects[0].Score == 0 {
		render.Linef(a.stdout, "Every estimate is within 2×: there is nothing to mend.")
		return
	}
	for _, f := range slices.Concat(columns[:min(len(columns), top)], groups[:min(len(groups), top)]) {
		if f.Score == 0 {
			continue
		}
		now := ""
		if f.Worst.PlannedNow != nil && *f.Worst.PlannedNow != f.Worst.Planned {
			now = ", now " + render.Count(*f.Worst.PlannedNow)
		}
		const longestPredicate = 200 // characters; a list can have a thousand values
		render.Linef(a.stdout, "%s: at worst %s, estimated %s%s, for %.*s", f.Target,
			render.Plural(f.Worst.Rows, "row"), render.Count(f.Worst.Planned), now, longestPredicate, f.Worst.Predicate)
		render.Linef(a.stdout, "  %s", remedy(f))
	}
	a.note("those commands read the tables; pghisto feedback train FILE --apply learns from the records alone")
}

func (a *app) printRanking(title string, findings []*training.Finding, top int) {
	if len(findings) == 0 {
		return
	}
	table := render.NewTable(title, ">records", ">over 2×", ">median", ">p95", ">worst")
	for _, f := range findings[:min(len(findings), top)] {
		e := f.Errors
		table.Add(f.Target, render.Count(float64(e.Queries)), render.Percent(e.Over2), render.Factor(e.Median), render.Factor(e.P95), render.Factor(e.Max))
	}
	if table.Write(a.stdout); len(findings) > top {
		render.Linef(a.stdout, "and %d more; --top lists them", len(findings)-top)
	}
	fmt.Fprintln(a.stdout)
}
