package model

import (
	"strconv"
	"strings"

	"github.com/pghisto/pghisto/histogram"
)

// scalarFraction places v in a bin, once the planner has made numbers of all three.
func scalarFraction(lo, hi, v float64) float64 {
	if hi <= lo {
		return 0.5
	}
	return clamp01((v - lo) / (hi - lo))
}

// intervalScalar returns an interval in days. Here a month is a twelfth of a
// year, although intervals compare with months of 30 days.
func intervalScalar(v histogram.Value) float64 {
	const surplusDays, microsPerDay = 365.25/12 - 30, 86400e6
	days := float64(v.Int) + v.Float/microsPerDay
	if text, _, found := strings.Cut(v.Text, " mons"); found {
		months, _ := strconv.ParseFloat(text, 64) // The text is canonical.
		days += months * surplusDays
	}
	return days
}

// textScalars reads what follows the common prefix of three texts as fractions whose digits are bytes.
func textScalars(lo, hi, v string) (float64, float64, float64) {
	first, last := alphabet(lo + hi)
	for lo != "" && hi != "" && v != "" && lo[0] == hi[0] && lo[0] == v[0] {
		lo = lo[1:]
		hi = hi[1:]
		v = v[1:]
	}
	scalar := func(text string) (x float64) {
		const digits = 12 // as many as a float64 can tell apart
		base, scale := float64(last-first+1), 1.0
		for i := range min(len(text), digits) {
			scale /= base
			x += scale * float64(min(max(int(text[i]), first-1), last+1)-first)
		}
		return x
	}
	return scalar(lo), scalar(hi), scalar(v)
}

// alphabet returns the range of bytes in sample, widened to whole runs of letters and digits.
func alphabet(sample string) (first, last int) {
	first, last = 255, 0
	for i := range len(sample) {
		first, last = min(first, int(sample[i])), max(last, int(sample[i]))
	}
	for _, run := range [][2]int{{'A', 'Z'}, {'a', 'z'}, {'0', '9'}} {
		if first <= run[1] && last >= run[0] {
			first, last = min(first, run[0]), max(last, run[1])
		}
	}
	if last-first < '9'-'0' {
		return ' ', 127
	}
	return first, last
}
