package pgsource

import (
	"regexp"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// Identifier quotes a name for SQL.
func Identifier(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// Literal quotes text for SQL, whatever standard_conforming_strings is.
func Literal(text string) string {
	text = strings.ReplaceAll(text, "'", "''")
	if strings.Contains(text, `\`) {
		return "E'" + strings.ReplaceAll(text, `\`, `\\`) + "'"
	}
	return "'" + text + "'"
}

var arrayEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// ArrayText returns the text form of an array of values.
func ArrayText(kind histogram.Kind, values []histogram.Value) string {
	elements := make([]string, len(values))
	for i, v := range values {
		if elements[i] = kind.Format(v); !kind.Summable() {
			elements[i] = `"` + arrayEscapes.Replace(elements[i]) + `"`
		}
	}
	return "{" + strings.Join(elements, ",") + "}"
}

var plainName = regexp.MustCompile(`^[a-z_\x{80}-\x{10FFFF}][a-z0-9_$\x{80}-\x{10FFFF}]*$`)

// display quotes a name only where a target needs it.
func display(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return Identifier(name)
}

// Predicate returns the SQL condition for a filter on c.
func (c Column) Predicate(f histogram.Filter) string {
	operand := c.operand()
	literal := func(v histogram.Value) string { return Literal(c.Kind.Format(v)) + "::" + c.BaseType }
	var points, terms []string
	for _, r := range f.Ranges {
		if c.Kind.IsPoint(r) && r.Lo.Value.Text == r.Hi.Value.Text {
			points = append(points, literal(r.Lo.Value))
			continue
		}
		var limits []string
		for i, end := range []histogram.End{r.Lo, r.Hi} {
			switch operator := []string{" >", " <"}[i]; end.Edge {
			case histogram.Inclusive:
				limits = append(limits, operand+operator+"= "+literal(end.Value))
			case histogram.Exclusive:
				limits = append(limits, operand+operator+" "+literal(end.Value))
			}
		}
		if len(limits) == 0 {
			limits = []string{Identifier(c.Name) + " IS NOT NULL"}
		}
		terms = append(terms, strings.Join(limits, " AND "))
	}
	if len(points) > 0 {
		terms = append(terms, operand+" IN ("+strings.Join(points, ", ")+")")
	}
	if f.Null {
		terms = append(terms, Identifier(c.Name)+" IS NULL")
	}
	switch len(terms) {
	case 0:
		return "false"
	case 1:
		return terms[0]
	default:
		return "(" + strings.Join(terms, " OR ") + ")"
	}
}

// operand names c in an expression. A domain over an enum has no operators of its own.
func (c Column) operand() string {
	if c.Domain {
		return Identifier(c.Name) + "::" + c.BaseType
	}
	return Identifier(c.Name)
}

// Collate returns the COLLATE clause that orders values as c does, or "".
func (c Column) Collate() string {
	if c.Collation == "" {
		return ""
	}
	return " COLLATE " + c.Collation
}

// Predicate returns the SQL condition for a box with a filter for each of s's columns.
func (s Subject) Predicate(box []histogram.Filter) string {
	var terms []string
	for i, f := range box {
		if !f.IsAll() {
			terms = append(terms, s.Columns[i].Predicate(f))
		}
	}
	if len(terms) == 0 {
		return "true"
	}
	return strings.Join(terms, " AND ")
}
