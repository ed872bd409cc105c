package histogram

import (
	"fmt"
	"slices"
	"strings"
)

// Kind is a family of column types that share an order and a text form.
type Kind uint8

// The kinds, with the PostgreSQL types that each stands for.
const (
	Integer     Kind = iota // smallint, integer, bigint
	Real                    // real
	Double                  // double precision
	Numeric                 // numeric
	Date                    // date
	Time                    // time
	Timestamp               // timestamp
	TimestampTZ             // timestamptz
	Interval                // interval
	Bool                    // boolean
	UUID                    // uuid
	Text                    // text, varchar, char and enums: only the server knows their order
)

// kindNames are part of the stored formats.
var kindNames = []string{
	"integer", "real", "double", "numeric", "date", "time",
	"timestamp", "timestamptz", "interval", "bool", "uuid", "text",
}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("Kind(%d)", k)
}

// ParseKind is the inverse of [Kind.String].
func ParseKind(name string) (Kind, error) {
	i := slices.Index(kindNames, name)
	if i < 0 {
		return 0, fmt.Errorf("unknown kind of value %q: use one of %s", name, strings.Join(kindNames, ", "))
	}
	return Kind(i), nil
}

// Discrete reports whether values are whole numbers of a unit, held in Value.Int.
func (k Kind) Discrete() bool {
	return k == Integer || k == Bool || k.dated() || k == Time
}

// Measured reports whether values have distances as well as an order.
func (k Kind) Measured() bool { return k != Text && k != UUID }

// Summable reports whether values are numbers, so that SUM and AVG apply.
func (k Kind) Summable() bool { return k <= Numeric }

func (k Kind) dated() bool { return k == Date || k == Timestamp || k == TimestampTZ }
