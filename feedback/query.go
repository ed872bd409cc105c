package feedback

import (
	"strings"

	"github.com/pghisto/pghisto/feedback/internal/plan"
	"github.com/pghisto/pghisto/internal/predicate"
	"github.com/pghisto/pghisto/internal/sqltext"
)

// declaresCursor reports whether a query's text has a DECLARE. The text of a
// multi-statement query is logged whole, so it need not be the first word.
func declaresCursor(query string) bool {
	if !containsFold(query, "declare") {
		return false
	}
	previous := ";"
	for _, token := range sqltext.Tokens(query) {
		if previous == ";" && strings.EqualFold(token, "declare") {
			return true
		}
		previous = token
	}
	return false
}

// containsFold reports whether s holds word, given in lower case, in any case.
func containsFold(s, word string) bool {
	for at := 0; at+len(word) <= len(s); at++ {
		if s[at]|0x20 == word[0] && s[at+1]|0x20 == word[1] && strings.EqualFold(s[at:at+len(word)], word) {
			return true
		}
	}
	return false
}

// nameOf returns the name that a token stands for, or "" if it is none.
func nameOf(token string) string {
	if token[0] == '"' {
		name, _, _ := predicate.Unquote(token)
		return name
	}
	if name := strings.ToLower(token); predicate.QuoteName(name) == name || token[0] >= 0x80 {
		return name
	}
	return ""
}

// assignedColumns returns the names that an UPDATE's text may assign to: all
// that follow a SET, up to its WHERE and outside the right-hand sides.
func assignedColumns(query string) map[string]bool {
	names := map[string]bool{}
	inSet, onLeft, depth := false, false, 0
	for _, token := range sqltext.Tokens(query) {
		switch {
		case strings.EqualFold(token, "set"):
			inSet, onLeft, depth = true, true, 0
		case token == "(" || token == "[":
			depth++
		case token == ")" || token == "]":
			depth--
		case depth <= 0 && (strings.EqualFold(token, "where") || strings.EqualFold(token, "returning")):
			inSet = false
		case depth == 0 && (token == "=" || token == ","):
			onLeft = token == ","
		case inSet && onLeft:
			names[nameOf(token)] = true
		}
	}
	return names
}

// asksForMore reports whether a query's WHERE clause names something that its
// plan does not show, which suggests that the plan's last lines are missing.
func asksForMore(p *plan.Plan) bool {
	shown := map[string]bool{}
	for _, n := range p.Nodes {
		shown[n.Alias], shown[n.Relation] = true, true
		for _, token := range sqltext.Tokens(n.Cond + " " + n.Filter) {
			shown[nameOf(token)] = true
		}
	}
	inWhere, pending := false, ""
	for _, token := range sqltext.Tokens(p.Query) {
		// A name before a string is a type, and one before a dot a table.
		if pending != "" && token[0] != '\'' && token != "." {
			return true
		}
		switch word := strings.ToLower(token); word {
		case "where":
			inWhere = true
		case "order", "group", "limit", "returning", "for", ";":
			inWhere = false
		}
		if pending = nameOf(token); !inWhere || shown[pending] || isTypeWord(pending) {
			pending = ""
		}
	}
	return pending != ""
}

// isTypeWord knows the short spellings of types, which EXPLAIN prints otherwise.
func isTypeWord(name string) bool {
	return strings.HasPrefix(name, "int") && len(name) <= len("int4") || name == "timestamptz" || name == "varchar" || name == "bool"
}

// arguments returns the parameters that auto_explain logged: $1 = '5', $2 = NULL.
func arguments(p *plan.Plan) map[string]predicate.Argument {
	values := map[string]predicate.Argument{}
	number := ""
	for _, token := range sqltext.Tokens(p.Parameters) {
		switch token[0] {
		case '$':
			number = token[1:]
		case 'N':
			values[number] = predicate.Argument{Null: true}
		case '\'':
			// auto_explain.log_parameter_max_length ends a longer value with dots.
			if text, _, err := predicate.Unquote(token); err == nil && !strings.HasSuffix(text, "...") {
				values[number] = predicate.Argument{Text: strings.Clone(text)}
			}
		}
	}
	// Before PostgreSQL 17 a subplan's result is also $n, numbered on its own.
	for _, n := range p.Nodes {
		_, results, _ := strings.Cut(n.Subplan, "(returns ")
		for _, token := range sqltext.Tokens(results) {
			delete(values, strings.TrimPrefix(token, "$"))
		}
	}
	return values
}
