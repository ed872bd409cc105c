package histogram

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var errSyntax = errors.New("not in the canonical form")

// Format returns the canonical text of v: a form that PostgreSQL reads back as
// the same value under any DateStyle, IntervalStyle and TimeZone.
func (k Kind) Format(v Value) string {
	switch k {
	case Integer:
		return strconv.FormatInt(v.Int, 10)
	case Bool:
		return strconv.FormatBool(v.Int != 0)
	case Real:
		return formatFloat(v.Float, 32)
	case Double:
		return formatFloat(v.Float, 64)
	case Date, Timestamp, TimestampTZ:
		return k.formatDated(v.Int)
	case Time:
		return string(appendClock(nil, uint64(v.Int)))
	default:
		return v.Text
	}
}

// Parse reads the canonical text of a value. A [Text] value comes back unranked.
func (k Kind) Parse(text string) (Value, error) {
	v, err := k.parse(text)
	if err != nil {
		return Value{}, fmt.Errorf("%q is not a valid %s value", text, k)
	}
	return v, nil
}

var uuidSyntax = regexp.MustCompile(`^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)

func (k Kind) parse(text string) (v Value, err error) {
	switch k {
	case Integer:
		v.Int, err = strconv.ParseInt(text, 10, 64)
	case Bool:
		var truth bool
		if truth, err = strconv.ParseBool(text); truth {
			v.Int = 1
		}
	case Real:
		v.Float, err = strconv.ParseFloat(text, 32)
	case Double:
		v.Float, err = strconv.ParseFloat(text, 64)
	case Numeric:
		return parseNumeric(text)
	case Date, Timestamp, TimestampTZ:
		v.Int, err = k.parseDated(text)
	case Time:
		if v.Int, err = parseClock(text); v.Int > microsPerDay {
			err = errSyntax
		}
	case Interval:
		return parseInterval(text)
	case UUID:
		v.Text = strings.ToLower(text)
		if !uuidSyntax.MatchString(v.Text) {
			err = errSyntax
		}
	default:
		v.Text = text
	}
	return v, err
}

// Between these, floats are written without an exponent, as PostgreSQL writes them.
const (
	smallestPlain = 1e-4
	largestPlain  = 1e15
)

func formatFloat(x float64, bits int) string {
	switch size := math.Abs(x); {
	case math.IsInf(x, 1):
		return "Infinity"
	case math.IsInf(x, -1):
		return "-Infinity"
	case size >= smallestPlain && size < largestPlain:
		return strconv.FormatFloat(x, 'f', -1, bits)
	default:
		return strconv.FormatFloat(x, 'g', -1, bits)
	}
}

func parseNumeric(text string) (Value, error) {
	special := text == "NaN" || text == "Infinity" || text == "-Infinity"
	if !special && strings.Trim(text, "-.0123456789") != "" {
		return Value{}, errSyntax
	}
	x, err := strconv.ParseFloat(text, 64)
	if errors.Is(err, strconv.ErrRange) {
		// Beyond the floats, but finite: Text decides the order.
		x, err = math.Copysign(math.MaxFloat64, x), nil
	}
	return Value{Float: x, Text: text}, err
}
