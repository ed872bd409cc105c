package pgsource

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// HasKey reports whether the values of a kind fit in an int64 that keeps their order.
func HasKey(kind histogram.Kind) bool {
	return kind.Discrete() || kind == histogram.Real || kind == histogram.Double
}

// Key returns that int64 for a value in PostgreSQL's binary form. Equal values
// have equal keys, both zeros and all NaNs included.
func Key(kind histogram.Kind, raw []byte) int64 {
	var n int64
	switch len(raw) {
	case 8:
		n = int64(binary.BigEndian.Uint64(raw))
	case 4:
		n = int64(int32(binary.BigEndian.Uint32(raw)))
	case 2:
		n = int64(int16(binary.BigEndian.Uint16(raw)))
	case 1:
		n = int64(raw[0])
	}
	switch {
	case kind == histogram.Real:
		return floatKey(float64(math.Float32frombits(uint32(n))))
	case kind == histogram.Double:
		return floatKey(math.Float64frombits(uint64(n)))
	case kind == histogram.Date && n == math.MaxInt32:
		return math.MaxInt64
	case kind == histogram.Date && n == math.MinInt32:
		return math.MinInt64
	}
	return n
}

func floatKey(x float64) int64 {
	magnitude := int64(math.Float64bits(math.Abs(x)))
	switch {
	case math.IsNaN(x):
		return math.MaxInt64
	case x < 0:
		return -magnitude
	}
	return magnitude
}

// KeyValue is the inverse of [Key].
func KeyValue(kind histogram.Kind, key int64) histogram.Value {
	switch {
	case kind.Discrete():
		return histogram.Value{Int: key}
	case key < 0:
		return histogram.Value{Float: -math.Float64frombits(uint64(-key))}
	}
	return histogram.Value{Float: math.Float64frombits(uint64(key))}
}

// Decode reads a value in PostgreSQL's binary form. A Text value comes back unranked.
func Decode(kind histogram.Kind, raw []byte) (histogram.Value, error) {
	const pairSize = 16 // both an interval and a uuid
	switch {
	case HasKey(kind):
		return KeyValue(kind, Key(kind, raw)), nil
	case kind == histogram.Text:
		return histogram.Value{Text: string(raw)}, nil
	case kind == histogram.Numeric && len(raw) >= numericHeaderSize:
		return kind.Parse(numericText(raw))
	case kind == histogram.Interval && len(raw) == pairSize:
		be := binary.BigEndian
		return histogram.IntervalValue(int32(be.Uint32(raw[12:])), int32(be.Uint32(raw[8:])), int64(be.Uint64(raw))), nil
	case kind == histogram.UUID && len(raw) == pairSize:
		return histogram.Value{Text: fmt.Sprintf("%x-%x-%x-%x-%x", raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:])}, nil
	}
	return histogram.Value{}, fmt.Errorf("the server sent %d bytes for a %s value", len(raw), kind)
}

// A binary numeric is a header of four 16-bit words (digits, weight, sign,
// scale) and then digits in base 10,000.
const (
	numericHeaderSize = 8
	numericNegative   = 0x4000
)

var numericSpecials = map[uint16]string{0xC000: "NaN", 0xD000: "Infinity", 0xF000: "-Infinity"}

// numericText drops trailing zeros, so that equal numbers have equal text.
func numericText(raw []byte) string {
	weight, sign := int(int16(binary.BigEndian.Uint16(raw[2:]))), binary.BigEndian.Uint16(raw[4:])
	if special, ok := numericSpecials[sign]; ok {
		return special
	}
	digits := raw[numericHeaderSize:]
	spell := func(from, to int) string {
		var b []byte
		for i := from; i < to; i++ {
			var d uint16
			if i >= 0 && 2*i+1 < len(digits) {
				d = binary.BigEndian.Uint16(digits[2*i:])
			}
			b = append(b, byte('0'+d/1000), byte('0'+d/100%10), byte('0'+d/10%10), byte('0'+d%10))
		}
		return string(b)
	}
	text := strings.TrimLeft(spell(0, weight+1), "0")
	if text == "" {
		text = "0"
	}
	if fraction := strings.TrimRight(spell(weight+1, len(digits)/2), "0"); fraction != "" {
		text += "." + fraction
	}
	if sign == numericNegative {
		return "-" + text
	}
	return text
}

// Elements yields the elements of an array in PostgreSQL's binary form, other than NULLs.
func Elements(array []byte) iter.Seq[[]byte] {
	// The header is the number of dimensions, a flag and the type, and then two words for each dimension.
	const word, headerWords = 4, 3
	return func(yield func([]byte) bool) {
		if len(array) < word {
			return
		}
		header := word * (headerWords + 2*int(binary.BigEndian.Uint32(array)))
		for rest := array[min(header, len(array)):]; len(rest) >= word; {
			size := min(int(int32(binary.BigEndian.Uint32(rest))), len(rest)-word)
			rest = rest[word:]
			if size >= 0 && !yield(rest[:size]) {
				return
			}
			rest = rest[max(size, 0):]
		}
	}
}
