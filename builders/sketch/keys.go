package sketch

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/pghisto/pghisto/histogram"
)

// keyCodec maps the finite values of a kind to positions, in the same order.
// The map is fixed, so no value is ever out of range.
type keyCodec struct {
	bits int
	// lo and hi are the positions of the least and the greatest finite value.
	lo, hi uint64
	key    func(histogram.Value) uint64
	value  func(uint64) histogram.Value
}

const microsPerDay = int64(24 * time.Hour / time.Microsecond)

// timeBits hold the microseconds of a day.
const timeBits = 37

func codecFor(kind histogram.Kind) (keyCodec, error) {
	switch kind {
	case histogram.Integer:
		return wholeCodec(MaxBits, math.MinInt64, math.MaxInt64), nil
	case histogram.Timestamp, histogram.TimestampTZ:
		return wholeCodec(MaxBits, firstDay*microsPerDay, endOfTimestamps-1), nil
	case histogram.Date:
		return wholeCodec(halfBits, firstDay, lastDay), nil
	case histogram.Time:
		return wholeCodec(timeBits+1, 0, microsPerDay), nil
	case histogram.Bool:
		return wholeCodec(2, 0, 1), nil
	case histogram.Real:
		return realCodec(), nil
	case histogram.Double, histogram.Numeric:
		return doubleCodec(kind), nil
	case histogram.Interval:
		return intervalCodec(), nil
	case histogram.UUID:
		return keyCodec{}, fmt.Errorf("a uuid has 128 bits and a sketch's positions have %d, so its common values could not be told", MaxBits)
	default:
		return keyCodec{}, fmt.Errorf("a sketch needs a fixed number for each value, in the values' order, and %s values have none", kind)
	}
}

// PostgreSQL's dates run from 4714 BC to 5874897 AD, and its timestamps to
// 294276 AD. The end of a bucket must stay within them.
const (
	firstDay        = -2451545
	lastDay         = 2145031948
	endOfTimestamps = 9223371331200000000
)

// wholeCodec is for signed numbers of the given width.
func wholeCodec(bits int, lo, hi int64) keyCodec {
	zero := uint64(1) << (bits - 1)
	return keyCodec{
		bits: bits, lo: uint64(lo) + zero, hi: uint64(hi) + zero,
		key:   func(v histogram.Value) uint64 { return uint64(min(max(v.Int, lo), hi)) + zero },
		value: func(key uint64) histogram.Value { return histogram.Value{Int: int64(key - zero)} },
	}
}

// floatCodec is for floats of the given width. The bits of a float's size ascend with it.
func floatCodec(bits int, largest float64, toBits func(float64) uint64, fromBits func(uint64) float64) keyCodec {
	zero := uint64(1) << (bits - 1)
	return keyCodec{
		bits: bits, lo: zero - toBits(largest), hi: zero + toBits(largest),
		key: func(v histogram.Value) uint64 {
			size := toBits(min(math.Abs(v.Float), largest))
			if v.Float < 0 {
				return zero - size
			}
			return zero + size
		},
		value: func(key uint64) histogram.Value {
			if key < zero {
				return histogram.Value{Float: -fromBits(zero - key)}
			}
			return histogram.Value{Float: fromBits(key - zero)}
		},
	}
}

func realCodec() keyCodec {
	return floatCodec(halfBits, math.MaxFloat32,
		func(x float64) uint64 { return uint64(math.Float32bits(float32(x))) },
		func(bits uint64) float64 { return float64(math.Float32frombits(uint32(bits))) })
}

func doubleCodec(kind histogram.Kind) keyCodec {
	codec := floatCodec(MaxBits, math.MaxFloat64, math.Float64bits, math.Float64frombits)
	if double := codec.value; kind == histogram.Numeric {
		codec.value = func(key uint64) histogram.Value {
			x := double(key).Float
			return histogram.Value{Float: x, Text: strconv.FormatFloat(x, 'f', -1, 64)}
		}
	}
	return codec
}

// intervalDays is the longest interval whose microseconds fit: 292,000 years.
const intervalDays = math.MaxInt64/microsPerDay - 1

func intervalCodec() keyCodec {
	micros := wholeCodec(MaxBits, -intervalDays*microsPerDay, (intervalDays+1)*microsPerDay-1)
	codec := micros
	codec.key = func(v histogram.Value) uint64 {
		return micros.key(histogram.Value{Int: min(max(v.Int, -intervalDays), intervalDays)*microsPerDay + int64(v.Float)})
	}
	codec.value = func(key uint64) histogram.Value {
		n := micros.value(key).Int
		return histogram.IntervalValue(0, int32(n/microsPerDay), n%microsPerDay)
	}
	return codec
}

// floatDigits is the decimal digits that always survive a trip through a float.
const floatDigits = 15

// rounds reports whether a finite value's position stands for another value.
func rounds(kind histogram.Kind, v histogram.Value) bool {
	switch {
	case kind == histogram.Interval:
		return v.Int < -intervalDays || v.Int > intervalDays
	case kind != histogram.Numeric || len(v.Text) <= floatDigits:
		return false
	}
	digits := v.Text
	if strings.Contains(digits, ".") {
		digits = strings.TrimSuffix(strings.TrimRight(digits, "0"), ".")
	}
	return digits != strconv.FormatFloat(v.Float, 'f', -1, 64)
}
