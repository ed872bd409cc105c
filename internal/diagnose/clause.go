package diagnose

import (
	"slices"
	"strings"
)

// maxClauses bounds the work on one node. Generated SQL can have thousands, which repeat a few columns.
const maxClauses = 200

// A clause is one of the conditions that a node joins by AND.
type clause struct {
	terms terms
	// tests has one test, or several if the clause has an OR.
	tests []test
}

// A test compares two operands. A test for NULL, or of a boolean, has no right one.
type test struct {
	terms       terms
	left, right operand
	// op is the operator, "IS" for a test for NULL, or "" for a boolean.
	op string
}

// An operand is a side of a test, or a key of a grouping.
type operand struct {
	terms   terms
	columns []column
}

// A column belongs to the scan that its alias names, or to none that the plan shows.
type column struct {
	source *source
	name   string
}

// readClauses reads conditions. A column without an alias belongs to home, which may be nil.
func (e *examination) readClauses(home *source, conditions ...string) []clause {
	var clauses []clause
	for _, condition := range conditions {
		for _, conjunct := range flatten(readTerms(condition), "AND") {
			if len(clauses) == maxClauses {
				break
			}
			c := clause{terms: conjunct}
			for _, part := range flatten(conjunct, "AND", "OR") {
				if len(c.tests) < maxClauses {
					c.tests = append(c.tests, e.readTest(home, part))
				}
			}
			if len(c.tests) > 0 {
				clauses = append(clauses, c)
			}
		}
	}
	return clauses
}

// flatten splits terms at any of the keywords, through any depth of parentheses.
func flatten(ts terms, keywords ...string) []terms {
	ts = ts.bare()
	if len(ts) == 0 {
		return nil
	}
	for _, keyword := range keywords {
		if parts := ts.split(keyword); len(parts) > 1 {
			var all []terms
			for _, part := range parts {
				all = append(all, flatten(part, keywords...)...)
			}
			return all
		}
	}
	return []terms{ts}
}

func (e *examination) readTest(home *source, ts terms) test {
	for len(ts) > 0 && (ts[0].text == "NOT" || ts[0].text == "ANY") { // ANY leads a subplan's test since PostgreSQL 17
		ts = ts[1:].bare()
	}
	t := test{terms: ts}
	at := slices.IndexFunc(ts, func(t term) bool { return t.kind == operatorTerm || t.text == "IS" || t.text == "OPERATOR" })
	if at <= 0 {
		t.left = e.readOperand(home, ts)
		return t
	}
	t.op = ts[at].text
	right := ts[at+1:]
	switch from := slices.IndexFunc(right, func(t term) bool { return t.text == "FROM" }); {
	case t.op == "IS" && from >= 0:
		t.op, right = "<>", right[from+1:]
	case t.op == "IS":
		right = nil
	case t.op == "OPERATOR" && len(right) > 0: // OPERATOR(public.=)
		_, t.op, _ = strings.Cut(right[0].inner.String(), ".")
		right = right[1:]
	}
	t.left, t.right = e.readOperand(home, ts[:at]), e.readOperand(home, right)
	return t
}

func (e *examination) readOperand(home *source, ts terms) operand {
	o := operand{terms: ts.bare()}
	for _, t := range ts.find(columnTerm) {
		c := column{source: home, name: t.name}
		if t.alias != "" {
			c.source = e.sourceOf(t.alias)
		}
		if len(o.columns) < maxClauses && !slices.Contains(o.columns, c) {
			o.columns = append(o.columns, c)
		}
	}
	return o
}

// columns returns those of both sides.
func (t test) columns() []column { return slices.Concat(t.left.columns, t.right.columns) }

// joins reports whether a clause has a column that is not of the source.
func (c clause) joins(own *source) bool {
	return slices.ContainsFunc(c.tests, func(t test) bool {
		return slices.ContainsFunc(t.columns(), func(c column) bool { return c.source != own })
	})
}

// mirrored has the operators that change when their sides are swapped.
var mirrored = map[string]string{"<": ">", "<=": ">=", ">": "<", ">=": "<="}

// columnFirst puts the side with columns on the left.
func (t test) columnFirst() test {
	if len(t.left.columns) > 0 {
		return t
	}
	t.left, t.right = t.right, t.left
	if op, changes := mirrored[t.op]; changes {
		t.op = op
	}
	return t
}

// isList reports whether the operand is ANY (…) or ALL (…).
func (o operand) isList() bool {
	return len(o.terms) == 2 && (o.terms[0].text == "ANY" || o.terms[0].text == "ALL")
}

// plainColumn returns the column that the operand is, if the planner sees
// through whatever casts surround it.
func (e *examination) plainColumn(o operand) (c column, ok bool) {
	if len(o.columns) != 1 {
		return column{}, false
	}
	c = o.columns[0]
	ts := o.terms
	if o.isList() {
		ts = ts[1:].bare()
	}
	for len(ts) > 1 {
		last := ts[len(ts)-1]
		if last.kind != collateTerm && (last.kind != castTerm || !e.onlyRelabels(c, last.text[len("::"):])) {
			return column{}, false
		}
		ts = ts[:len(ts)-1].bare()
	}
	return c, len(ts) == 1 && ts[0].kind == columnTerm
}

// onlyRelabels reports whether a cast leaves a column's values as they are, as
// that of varchar to text does, or that of a domain to its base.
func (e *examination) onlyRelabels(c column, typeName string) bool {
	described, known := e.tableOf(c.source).column(c.name)
	isText := typeName == "text" || typeName == "bpchar"
	if !known {
		return isText
	}
	if described.Array {
		typeName = strings.TrimSuffix(typeName, "[]")
	}
	return typeName == described.BaseType || isText && (described.BaseType == "character varying" || described.BaseType == "text")
}

// A subject is a key of a table in the plan: what the planner looks up statistics for.
type subject struct {
	source *source
	key    Key
}

// subjectsOf returns the operand as a column or an expression. If no statistics
// can describe it as a whole, whole is false and the subjects are its columns.
func (e *examination) subjectsOf(o operand) (subjects []subject, whole bool) {
	if c, ok := e.plainColumn(o); ok {
		return []subject{{c.source, Key{Column: c.name}}}, true
	}
	whole = len(o.columns) > 0 && !o.isList() && !o.terms.readsClock() && !o.terms.spansRows() &&
		!o.terms.has(func(t term) bool { return t.kind == parameterTerm || t.kind == subplanTerm || t.text == "ROW" })
	for _, c := range o.columns {
		subjects = append(subjects, subject{c.source, Key{Column: c.name}})
		whole = whole && c.source == o.columns[0].source
	}
	if whole {
		return []subject{{o.columns[0].source, Key{Expression: o.terms.unqualified()}}}, true
	}
	return subjects, false
}

// subjectsIn returns the subjects of the operands, each once.
func (e *examination) subjectsIn(operands ...operand) []subject {
	var all []subject
	for _, o := range operands {
		subjects, _ := e.subjectsOf(o)
		for _, s := range subjects {
			if len(all) == maxClauses {
				return all
			}
			if !slices.Contains(all, s) {
				all = append(all, s)
			}
		}
	}
	return all
}

func operandsOf(clauses ...clause) []operand {
	var operands []operand
	for _, c := range clauses {
		for _, t := range c.tests {
			operands = append(operands, t.left, t.right)
		}
	}
	return operands
}
