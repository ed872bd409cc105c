package pgsource

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// ErrBadTarget is wrapped by the error for a target that is not well formed.
var ErrBadTarget = errors.New("write table, table.column or 'table.(a,b)', with schema. in front if needed, and double quotes around unusual names")

// Name is a target as the user wrote it, before the catalog is asked.
type Name struct {
	// Path is the dotted names, and Group the list in parentheses after them.
	Path, Group []string
}

var leadingIdentifier = regexp.MustCompile(`^\s*("(?:[^"\x00]|"")+"|[A-Za-z_\x{80}-\x{10FFFF}][A-Za-z0-9_$\x{80}-\x{10FFFF}]*)\s*`)

// cutNames reads names with separator between them, up to the end or a parenthesis.
func cutNames(text, separator string) (names []string, rest string) {
	for rest = text; ; {
		after := rest
		if len(names) > 0 {
			var found bool
			if after, found = strings.CutPrefix(rest, separator); !found {
				return names, rest
			}
		}
		match := leadingIdentifier.FindStringSubmatch(after)
		if match == nil {
			return names, rest
		}
		names, rest = append(names, unquote(match[1])), after[len(match[0]):]
	}
}

func unquote(word string) string {
	if word[0] == '"' {
		return strings.ReplaceAll(word[1:len(word)-1], `""`, `"`)
	}
	// PostgreSQL folds ASCII letters only.
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r - 'A' + 'a'
		}
		return r
	}, word)
}

// ParseName reads a target, quoted and case-folded as in SQL.
func ParseName(text string) (Name, error) {
	const longestPath = 3 // schema.table.column
	var name Name
	var rest string
	name.Path, rest = cutNames(text, ".")
	parts := len(name.Path)
	if list, found := strings.CutPrefix(rest, ".("); found {
		name.Group, list = cutNames(list, ",")
		if parts++; len(name.Group) > 0 && strings.TrimSpace(list) == ")" {
			rest = ""
		}
	}
	if rest != "" || len(name.Path) == 0 || parts > longestPath {
		return Name{}, fmt.Errorf("%q is not a target: %w", text, ErrBadTarget)
	}
	if len(name.Group) > histogram.MaxColumns {
		return Name{}, fmt.Errorf("%q has %d columns, and a group holds at most %d: %w", text, len(name.Group), histogram.MaxColumns, ErrBadTarget)
	}
	return name, nil
}
