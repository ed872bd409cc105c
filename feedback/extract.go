package feedback

import (
	"errors"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pghisto/pghisto/feedback/internal/logs"
	"github.com/pghisto/pghisto/feedback/internal/plan"
	"github.com/pghisto/pghisto/internal/predicate"
)

const (
	// maxSlack is the largest share of a count that may be rounding. Smaller
	// errors vanish beside those of any histogram.
	maxSlack = 0.01
	// leaderShare is what the planner takes off the leader's part of a parallel
	// scan for each worker that it has to serve.
	leaderShare = 0.3
	// maxBoundBytes limits the parameters bound in one plan, where an array can
	// be repeated for every partition.
	maxBoundBytes = 2 * predicate.MaxBytes
)

// scan is a node that reads a table.
type scan struct {
	*plan.Node
	flow
}

// extraction turns one plan into records. Its maps are filled when first needed.
type extraction struct {
	entry *logs.Entry
	plan  *plan.Plan
	names *names
	scans []scan

	drained, hashed, assigned map[string]bool
	labels                    map[string]int
	arguments                 map[string]predicate.Argument
	boundBytes                int
}

// appendRecords adds a record for each scan that has a condition.
func (x *extraction) appendRecords(records []Record) []Record {
	var top flow
	switch {
	case x.plan.Headless:
		top.stoppedBy = "the part of the plan that is missing"
	case x.entry.Nested:
		top.stoppedBy = "the function that ran the query"
	case declaresCursor(x.plan.Query):
		top.stoppedBy = "a cursor"
	}
	x.walk(x.plan.Root, top)
	for _, s := range x.scans {
		if s.Cond == "" && s.Filter == "" && s.Type != "Foreign Scan" {
			continue
		}
		whole := x.record(s)
		records = append(records, whole)
		// What the filter was given is the count of the index condition alone.
		if isClauseFault(whole.Reason) && s.Cond != "" && s.Filter != "" && s.Loops == 1 && x.showsRemoved(s) && !matchesPattern(s.Filter) {
			indexOnly := *s.Node
			indexOnly.Filter, indexOnly.Rows, indexOnly.PlannedRows = "", s.Rows+s.Removed, plan.Absent
			if part := x.record(scan{&indexOnly, s.flow}); part.Usable() {
				records = append(records, part)
			}
		}
	}
	return records
}

func isClauseFault(reason Reason) bool {
	return reason == UnmodelledClause || reason == UnknownParameter
}

// showsRemoved is false if the input may have ended before or within the count
// of rows that a scan's filter removed.
func (x *extraction) showsRemoved(s scan) bool {
	return x.entry.Ending == logs.Closed || s.Removed > 0 && x.entry.Ending == logs.AfterLine
}

// matchesPattern reports whether the index condition may be derived from the
// filter, as a range in a collation that the plan does not show.
func matchesPattern(filter string) bool {
	return strings.Contains(filter, "~") || strings.Contains(filter, "^@") || strings.Contains(filter, "starts_with")
}

func (x *extraction) record(s scan) Record {
	r := Record{
		Time: x.entry.Time, Database: x.names.keep(x.entry.Database), User: x.names.keep(x.entry.User),
		Schema: x.names.keep(s.Schema), Table: x.names.keep(s.Relation), Indexes: x.appendIndexes(nil, s.Node),
		Rows: Unknown, PlannedRows: s.PlannedRows, TableRows: Unknown, Line: x.entry.Line,
	}
	switch {
	case s.Loops == plan.Absent:
		r.Refuse(NotAnalyzed, "")
	case s.Loops == 0:
		r.Refuse(NeverExecuted, "")
	case s.Type == "Sample Scan":
		r.Refuse(Sampled, "")
	case s.Type == "Custom Scan" || s.Type == "Foreign Scan" && !s.ReadsFile:
		r.Refuse(Foreign, "")
	}
	x.readPredicate(&r, s)
	if s.stoppedBy != "" {
		r.Refuse(StoppedEarly, "under "+s.stoppedBy)
	}
	readCount(&r, s)
	if r.Usable() && r.Rows > 0 && x.changesRows(s, r.Predicate) {
		r.Refuse(Changed, "")
	}
	if x.mayLackFilter(s) {
		r.Refuse(HiddenCondition, "the input ends at this scan")
	}
	if r.Usable() && s.Type == "Seq Scan" && x.showsRemoved(s) {
		r.TableRows = r.Rows + s.Removed*s.shares()
	}
	return r
}

// appendIndexes adds the index of an index scan or those of a bitmap scan.
func (x *extraction) appendIndexes(indexes []string, n *plan.Node) []string {
	if n.Index != "" && !slices.Contains(indexes, n.Index) {
		indexes = append(indexes, x.names.keep(n.Index))
	}
	for _, child := range n.Children {
		if child.Subplan == "" && strings.HasPrefix(child.Type, "Bitmap") && child.Relation == "" {
			indexes = x.appendIndexes(indexes, child)
		}
	}
	return indexes
}

func (x *extraction) readPredicate(r *Record, s scan) {
	if s.Cond != "" && s.Filter != "" {
		r.Printed = s.Cond + " AND " + s.Filter
	} else {
		r.Printed = strings.Clone(s.Cond + s.Filter)
	}
	if !utf8.ValidString(r.Printed) || !utf8.ValidString(r.Table) || !utf8.ValidString(x.plan.Parameters) {
		r.Refuse(Garbled, "it is not UTF-8")
		return
	}
	if x.entry.Pasted && strings.Contains(r.Printed, "\n") {
		r.Refuse(Garbled, "a pasted value spans lines")
		return
	}
	parsed, err := predicate.Parse(r.Printed)
	if err != nil {
		r.Refuse(clauseFault(err))
		return
	}
	for i := range parsed {
		// Columns of other tables are always qualified; the scan's own only under VERBOSE.
		if q := parsed[i].Qualifier; q != "" && q != s.Alias {
			r.Refuse(JoinCondition, predicate.QuoteName(q)+"."+predicate.QuoteName(parsed[i].Column))
			return
		}
		parsed[i].Qualifier = ""
	}
	if s.Type == "Tid Scan" || s.Type == "Tid Range Scan" {
		r.Refuse(UnmodelledClause, "it selects rows by their position")
	}
	r.Predicate = parsed
	if _, ok := parsed.FirstParam(); ok {
		x.bind(r)
	}
}

func clauseFault(err error) (Reason, string) {
	clause, ok := errors.AsType[*predicate.ClauseError](err)
	switch {
	case !ok:
		return UnmodelledClause, err.Error()
	case errors.Is(err, predicate.ErrOtherTable):
		return JoinCondition, clause.Shown()
	}
	return UnmodelledClause, clause.Shown() + ": " + clause.Err.Error()
}

func (x *extraction) bind(r *Record) {
	if x.arguments == nil {
		x.arguments = arguments(x.plan)
	}
	for _, c := range r.Predicate {
		for _, value := range c.Values {
			if value.Kind == predicate.Param || value.Kind == predicate.ArrayParam {
				x.boundBytes += len(x.arguments[value.Text].Text)
			}
		}
	}
	if x.boundBytes > maxBoundBytes {
		r.Refuse(UnknownParameter, "the values are too long")
		return
	}
	bound, err := r.Predicate.Bind(x.arguments)
	if err != nil {
		r.Refuse(UnknownParameter, err.Error())
		return
	}
	r.Predicate = bound
	if number, ok := bound.FirstParam(); ok {
		r.Refuse(UnknownParameter, "$"+number)
	}
}

// shares returns how many of a scan's loops make up one pass over the table.
// Parallel workers split a pass; any other loop repeats it.
func (s scan) shares() float64 {
	if s.Parallel {
		return s.Loops
	}
	return 1
}

func readCount(r *Record, s scan) {
	if s.Parallel && s.gather != nil && r.PlannedRows != Unknown {
		workers := s.gather.Workers
		r.PlannedRows = math.Round(r.PlannedRows * (workers + max(0, 1-leaderShare*workers)))
	}
	if s.Loops <= 0 {
		return
	}
	r.Rows = math.Round(s.Rows * s.shares())
	switch {
	case !s.Parallel:
		// Loops of one constant predicate agree, so a fraction shows that some did not finish.
		if r.Rows != s.Rows {
			r.Refuse(Repeated, "")
		}
	case s.gather == nil:
		r.Refuse(StoppedEarly, "this is one parallel worker's part")
	case s.gather.Loops != 1:
		r.Refuse(Repeated, "")
	default:
		if r.Slack = roundingSlack(s); r.Slack > 0 && s.parent == s.gather && s.gather.Filter == "" && s.stoppedBy == "" {
			r.Rows, r.Slack = s.gather.Rows, 0 // the Gather counted them one by one
		}
		if r.Slack > maxSlack*r.Rows {
			r.Refuse(Rounded, "")
		}
	}
}

// roundingSlack returns by how many rows the printed average times the loops can be off.
func roundingSlack(s scan) float64 {
	unit := 1.0
	if s.Decimals {
		unit = 0.01
	}
	return math.Floor(s.Loops * unit / 2)
}

// changesRows reports whether the statement went on to delete the rows that the
// scan found, or to assign to a column of the predicate. A partition's alias is
// its parent's with a number.
func (x *extraction) changesRows(s scan, p Predicate) bool {
	m := s.modify
	if m == nil || m.Variant == "Insert" || s.Relation != m.Relation && !strings.HasPrefix(s.Alias, m.Alias+"_") {
		return false
	}
	if m.Variant != "Update" {
		return true
	}
	if x.assigned == nil {
		x.assigned = assignedColumns(x.plan.Query)
	}
	return slices.ContainsFunc(p, func(c predicate.Condition) bool { return x.assigned[c.Column] })
}

// mayLackFilter reports whether the input seems to end between a scan's index condition and its filter.
func (x *extraction) mayLackFilter(s scan) bool {
	return x.entry.Ending != logs.Closed && x.plan.OpenEnded && s.Filter == "" &&
		s.Node == x.plan.Nodes[len(x.plan.Nodes)-1] && asksForMore(x.plan)
}
