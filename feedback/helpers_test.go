package feedback_test

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pghisto/pghisto/feedback"
)

// reading is all that a scanner said.
type reading struct {
	records  []feedback.Record
	problems []string
	summary  feedback.Summary
}

func drain(t testing.TB, scanner *feedback.Scanner) (r reading) {
	t.Helper()
	defer scanner.Close()
	scanner.OnProblem = func(p feedback.Problem) { r.problems = append(r.problems, p.Error()) }
	for scanner.Scan() {
		r.records = append(r.records, scanner.Record())
	}
	if err := scanner.Err(); err != nil {
		t.Fatal(err)
	}
	r.summary = scanner.Summary()
	return r
}

func read(t testing.TB, text string) reading {
	t.Helper()
	return drain(t, feedback.NewScanner(strings.NewReader(text), "-"))
}

func describe(r feedback.Record) string {
	text := r.Printed
	if r.Predicate != nil {
		text = r.Predicate.SQL()
	}
	return strings.TrimSpace(fmt.Sprintf("%s: %s → %v %s", r.Relation(), text, r.Rows, r.Why()))
}

func (r reading) described() (lines []string) {
	for _, record := range r.records {
		lines = append(lines, describe(record))
	}
	return append(lines, r.problems...)
}

// want checks the records, and after them the problems.
func (r reading) want(t testing.TB, lines ...string) {
	t.Helper()
	if diff := cmp.Diff(lines, r.described()); diff != "" {
		t.Errorf("(-want +got)\n%.2000s", diff)
	}
}

// sampleLog is what PostgreSQL 17 logged for four queries, in text, JSON, YAML and XML.
func sampleLog(t testing.TB) string {
	t.Helper()
	text, err := os.ReadFile("testdata/postgresql.log")
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// sampleRecords come from each format in sampleLog.
var sampleRecords = []string{
	"orders: id >= 100 AND id <= 199 AND status = 'paid'::text → 25",
	`orders: status IN ('it''s "late"'::text, 'zurück'::text) → 1000`,
	"customers: region = 2 → 10",
	"orders: status = 'new'::text → 3 may have stopped early: under Limit",
	"orders: customer < '2' → 80",
}

// message is an entry of sampleLog.
type message struct{ time, text string }

func sampleMessages(t testing.TB) (messages []message) {
	t.Helper()
	entry := regexp.MustCompile(`(?m)^(.{27}) .*? LOG:  (.*(?:\n\t.*)*)`)
	for _, match := range entry.FindAllStringSubmatch(sampleLog(t), -1) {
		messages = append(messages, message{match[1], strings.ReplaceAll(match[2], "\n\t", "\n")})
	}
	return messages
}

// tabbed returns the message as the server writes it to stderr.
func (m message) tabbed() string { return strings.ReplaceAll(m.text, "\n", "\n\t") + "\n" }

func (m message) stderr() string { return m.time + " [7] app@shop LOG:  " + m.tabbed() }

func eachLine(text string, format func(i int, line string) string) string {
	var out strings.Builder
	for i, line := range strings.Split(strings.TrimSuffix(text, "\n"), "\n") {
		out.WriteString(format(i, line) + "\n")
	}
	return out.String()
}

func join(messages []message, format func(m message) string) string {
	var out strings.Builder
	for _, m := range messages {
		out.WriteString(format(m))
	}
	return out.String()
}
