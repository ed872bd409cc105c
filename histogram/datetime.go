package histogram

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

const (
	microsPerSecond = 1_000_000
	microsPerMinute = 60 * microsPerSecond
	microsPerHour   = 60 * microsPerMinute
	microsPerDay    = 24 * microsPerHour
	secondsPerDay   = microsPerDay / microsPerSecond
	// daysPerMonth is the length that PostgreSQL gives a month when it compares intervals.
	daysPerMonth = 30
	// epochUnixDay is 2000-01-01, from which PostgreSQL counts.
	epochUnixDay = 10957
	// The last years that PostgreSQL accepts.
	lastTimestampYear = 294276
	lastDateYear      = 5874897
)

func splitDays(micros int64) (days, rest int64) {
	days, rest = micros/microsPerDay, micros%microsPerDay
	if rest < 0 {
		return days - 1, rest + microsPerDay
	}
	return days, rest
}

func appendPadded(b []byte, n uint64, width int) []byte {
	for limit := uint64(10); width > 1; width, limit = width-1, limit*10 {
		if n < limit {
			b = append(b, '0')
		}
	}
	return strconv.AppendUint(b, n, 10)
}

func appendClock(b []byte, micros uint64) []byte {
	b = append(appendPadded(b, micros/microsPerHour, 2), ':')
	b = append(appendPadded(b, micros/microsPerMinute%60, 2), ':')
	b = appendPadded(b, micros/microsPerSecond%60, 2)
	if fraction := micros % microsPerSecond; fraction != 0 {
		b = bytes.TrimRight(appendPadded(append(b, '.'), fraction, 6), "0")
	}
	return b
}

// numbers splits text into exactly three unsigned numbers.
func numbers(text, separator string) (fields [3]int64, err error) {
	parts := strings.Split(text, separator)
	if len(parts) != len(fields) {
		return fields, errSyntax
	}
	for i, part := range parts {
		n, err := strconv.ParseUint(part, 10, 32)
		if err != nil {
			return fields, err
		}
		fields[i] = int64(n)
	}
	return fields, nil
}

func parseClock(text string) (int64, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	hms, err := numbers(whole, ":")
	if err != nil || len(fraction) > 6 || hms[0] > math.MaxInt64/microsPerHour || hms[1] > 59 || hms[2] > 59 {
		return 0, errSyntax
	}
	micros, err := strconv.ParseUint((fraction + "000000")[:6], 10, 32)
	return hms[0]*microsPerHour + hms[1]*microsPerMinute + hms[2]*microsPerSecond + int64(micros), err
}

func (k Kind) formatDated(n int64) string {
	switch n {
	case math.MaxInt64:
		return "infinity"
	case math.MinInt64:
		return "-infinity"
	}
	days, clock := n, int64(0)
	if k != Date {
		days, clock = splitDays(n)
	}
	year, month, day := time.Unix((days+epochUnixDay)*secondsPerDay, 0).UTC().Date()
	era := ""
	if year <= 0 {
		year, era = 1-year, " BC"
	}
	b := append(appendPadded(make([]byte, 0, 40), uint64(year), 4), '-')
	b = append(appendPadded(b, uint64(month), 2), '-')
	b = appendPadded(b, uint64(day), 2)
	if k != Date {
		b = appendClock(append(b, ' '), uint64(clock))
	}
	if k == TimestampTZ {
		b = append(b, "+00"...)
	}
	return string(append(b, era...))
}

func (k Kind) parseDated(text string) (int64, error) {
	switch text {
	case "infinity":
		return math.MaxInt64, nil
	case "-infinity":
		return math.MinInt64, nil
	}
	text, beforeChrist := strings.CutSuffix(text, " BC")
	dayText, clockText, hasClock := strings.Cut(strings.TrimSuffix(text, "+00"), " ")
	ymd, err := numbers(dayText, "-")
	if err != nil || ymd[0] > lastDateYear || k != Date && ymd[0] > lastTimestampYear || k == Date && hasClock {
		return 0, errSyntax
	}
	if beforeChrist {
		ymd[0] = 1 - ymd[0]
	}
	midnight := time.Date(int(ymd[0]), time.Month(ymd[1]), int(ymd[2]), 0, 0, 0, 0, time.UTC)
	if int64(midnight.Month()) != ymd[1] || int64(midnight.Day()) != ymd[2] {
		return 0, errSyntax
	}
	days := midnight.Unix()/secondsPerDay - epochUnixDay
	switch {
	case k == Date:
		return days, nil
	case !hasClock:
		return days * microsPerDay, nil
	}
	clock, err := parseClock(clockText)
	return days*microsPerDay + clock, err
}

// IntervalValue returns the value of an interval with PostgreSQL's three
// fields. Int and Float hold its length in days and remaining microseconds,
// by which '1 day' equals '24 hours'; Text keeps the fields.
func IntervalValue(months, days int32, micros int64) Value {
	switch {
	case months == math.MaxInt32 && days == math.MaxInt32 && micros == math.MaxInt64:
		return Value{Int: math.MaxInt64, Text: "infinity"}
	case months == math.MinInt32 && days == math.MinInt32 && micros == math.MinInt64:
		return Value{Int: math.MinInt64, Text: "-infinity"}
	}
	whole, rest := splitDays(micros)
	return Value{
		Int:   int64(months)*daysPerMonth + int64(days) + whole,
		Float: float64(rest),
		Text:  formatInterval(months, days, micros),
	}
}

// formatInterval signs every field after a negative one, because under
// IntervalStyle sql_standard a lone leading minus covers them all.
func formatInterval(months, days int32, micros int64) string {
	var b []byte
	plus := ""
	for _, field := range []struct {
		n    int32
		unit string
	}{{months, "mons"}, {days, "days"}} {
		switch {
		case field.n < 0:
			b, plus = fmt.Appendf(b, "%d %s ", field.n, field.unit), "+"
		case field.n > 0:
			b = fmt.Appendf(b, "%s%d %s ", plus, field.n, field.unit)
		}
	}
	switch {
	case micros < 0:
		return string(appendClock(append(b, '-'), -uint64(micros)))
	case micros == 0 && len(b) > 0:
		return string(b[:len(b)-1])
	default:
		return string(appendClock(append(b, plus...), uint64(micros)))
	}
}

func parseInterval(text string) (Value, error) {
	switch text {
	case "infinity":
		return IntervalValue(math.MaxInt32, math.MaxInt32, math.MaxInt64), nil
	case "-infinity":
		return IntervalValue(math.MinInt32, math.MinInt32, math.MinInt64), nil
	case "":
		return Value{}, errSyntax
	}
	var counts [2]int64
	words := strings.Split(text, " ")
	for i, unit := range []string{"mons", "days"} {
		if len(words) >= 2 && words[1] == unit {
			n, err := strconv.ParseInt(words[0], 10, 32)
			if err != nil {
				return Value{}, err
			}
			counts[i], words = n, words[2:]
		}
	}
	var micros int64
	if len(words) > 0 {
		clock, negative := strings.CutPrefix(strings.TrimPrefix(words[0], "+"), "-")
		var err error
		if micros, err = parseClock(clock); err != nil || len(words) > 1 {
			return Value{}, errSyntax
		}
		if negative {
			micros = -micros
		}
	}
	return IntervalValue(int32(counts[0]), int32(counts[1]), micros), nil
}
